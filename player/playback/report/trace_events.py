"""`--timeline`: Chrome's trace events, written as they happen so that memory does not grow."""

import json
import math
import os
import threading
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from time import monotonic

from player.host.output_files import check_output, writing
from player.model.events import Event, EventKind

_TraceEvent = dict[str, object]
_FIELDS = ("message", "track", "rendition", "time", "duration", "url", "cause")
# Every other kind appears under its own name, with spaces for its hyphens.
_NAMES = {
    EventKind.REQUEST: "download",
    EventKind.FRAME_SHOWN: "shown",
    EventKind.FRAMES_DROPPED: "dropped",
    EventKind.WINDOW_HIDDEN: "hidden",
}
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class TimelineFile:
    """Writes one player's events and stages. The file gets its name only when it is closed.

    Any thread may call `on_event` and `on_stage`, which wait only for the disk.
    """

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

    def on_stage(self, name: str, began: float, ended: float) -> None:
        start, end = self._microseconds(began), self._microseconds(ended)
        self._add({"ph": "X", "cat": "stage", "name": name, "ts": start, "dur": end - start})

    def on_event(self, event: Event) -> None:
        name = _NAMES.get(event.kind) or event.kind.replace("-", " ")
        fields = {each: getattr(event, each) for each in _FIELDS}
        args = {each: value for each, value in fields.items() if _is_json(value)}
        args.update(event.details)
        if event.kind is EventKind.RENDITION_CHANGE:
            args["to"] = event.rendition
        at = self._microseconds(monotonic() if event.at is None else event.at)
        if event.kind is EventKind.LATENCY and "duration" in args:  # viewers draw it as a graph
            series = {"seconds": event.duration, **event.details}
            self._add({"ph": "C", "cat": "counter", "name": name, "ts": at, "args": series})
        elif event.since is None:
            self._add({"ph": "i", "s": "p", "cat": "moment", "name": name, "ts": at, "args": args})
        else:  # only asynchronous events may overlap
            span = {"cat": "span", "name": name, "id2": {"local": hex(next(self._span_ids))}}
            since = self._microseconds(event.since)
            self._add({"ph": "b", **span, "ts": since, "args": args}, {"ph": "e", **span, "ts": at})

    def _microseconds(self, at: float) -> int:
        return max(round((at - self._origin) * 1e6), 0)

    def _add(self, *entries: _TraceEvent) -> None:
        if not hasattr(self._thread, "name"):
            self._thread.name = threading.current_thread().name
            self._add({"ph": "M", "name": "thread_name", "args": {"name": self._thread.name}})
        place = {"pid": os.getpid(), "tid": threading.get_native_id()}
        self._write("".join(f",\n{_encode(each | place)}" for each in entries))

    def _write(self, text: str) -> None:
        with self._lock:
            if not self._closed and not self._failure:
                try:
                    self._file.write(text.encode())
                except OSError as error:  # a full disk need not stop playback
                    self._failure = error

    def close(self) -> None:
        with self._lock, self._closing:
            self._write("\n]}\n")
            self._closed = True
            if self._failure:
                raise self._failure


def _is_json(value: object) -> bool:
    """A gap or an exclusion may have no end, and JSON has no infinity."""
    return math.isfinite(value) if isinstance(value, float) else value is not None
