"""`--timeline`: Chrome's trace events, written as they happen so that memory does not grow."""

import json
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from time import monotonic

from player.host import timing
from player.host.output_files import check_output, writing
from player.host.timing import Happening

_Event = dict[str, object]
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class TimelineFile:
    """Hears the whole process until it is closed. Only then does the file get its name."""

    def __init__(self, path: Path, inputs: Iterable[str]) -> None:
        check_output(path, inputs)
        self._closing = ExitStack()
        self._file = self._closing.enter_context(writing(path))
        self._lock = threading.RLock()
        self._thread = threading.local()
        self._span_ids = count(1)
        self._origin = monotonic()
        self._failure: OSError | None = None
        self._closed = False
        about = {"format": 1, "monotonic_origin": self._origin}
        process = {"ph": "M", "name": "process_name", "pid": os.getpid(), "args": {"name": "pplay"}}
        self._write(f'{{"otherData":{_encode(about)},"traceEvents":[\n{_encode(process)}')
        timing.listeners.append(self._hear)

    def _hear(self, happening: Happening) -> None:
        place = {"pid": os.getpid(), "tid": threading.get_native_id()}
        self._write("".join(f",\n{_encode(each | place)}" for each in self._events(happening)))

    def _events(self, happening: Happening) -> Iterator[_Event]:
        if not hasattr(self._thread, "name"):
            self._thread.name = threading.current_thread().name
            yield {"ph": "M", "name": "thread_name", "args": {"name": self._thread.name}}
        kind, name, began, ended, facts = happening
        start, end = (max(round((at - self._origin) * 1e6), 0) for at in (began, ended))
        if kind == "stage":
            yield {"ph": "X", "cat": kind, "name": name, "ts": start, "dur": end - start}
        elif kind == "moment":
            yield {"ph": "i", "s": "p", "cat": kind, "name": name, "ts": start, "args": facts}
        else:  # only asynchronous events may overlap
            span = {"cat": kind, "name": name, "id2": {"local": hex(next(self._span_ids))}}
            yield {"ph": "b", **span, "ts": start, "args": facts}
            yield {"ph": "e", **span, "ts": end}

    def _write(self, text: str) -> None:
        with self._lock:
            if not self._closed and not self._failure:
                try:
                    self._file.write(text.encode())
                except OSError as error:  # a full disk need not stop playback
                    self._failure = error

    def close(self) -> None:
        timing.listeners.remove(self._hear)
        with self._lock, self._closing:
            self._write("\n]}\n")
            self._closed = True
            if self._failure:
                raise self._failure
