"""What all the requests of one run share: credentials, counters, observers and the stop."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

from player.errors import OutputError
from player.host.timing import record_span
from player.source.net.byte_access import ByteRange
from player.source.net.cancel import CancelToken
from player.source.net.credentials import Credentials


@dataclass(eq=False)
class RequestRecord:
    """One request on the wire. Each retry and each redirect is another."""

    kind: str
    method: str
    url: str  # safe to print
    byte_range: ByteRange | None
    started: float = field(default_factory=time.monotonic)
    status: int | None = None
    bytes: int = 0  # of the body, as sent
    seconds_to_head: float | None = None
    seconds: float = 0.0
    error: str | None = None


class Network:
    """Threads may share one. It is closed with the source that it was given to."""

    def __init__(
        self, credentials: Credentials | None = None, parent: CancelToken | None = None
    ) -> None:
        self.credentials = credentials or Credentials({}, {}, has_licence_url=False)
        self.requests = self.bytes = 0
        self.observers: list[Callable[[RequestRecord], None]] = []  # told of each as it ends
        self.token = CancelToken(parent)
        self.resources = ExitStack()
        self._unfinished: dict[RequestRecord, None] = {}
        self._lock = threading.RLock()

    def close(self) -> None:
        self.token.cancel()
        with self._lock, self.resources:
            for record in list(self._unfinished):
                with suppress(OutputError):
                    self.finish(record, "cancelled")

    def begin(self, record: RequestRecord) -> None:
        with self._lock:
            self.token.check()
            self.requests += 1
            self._unfinished[record] = None

    def progress(self, record: RequestRecord, received: int) -> None:
        with self._lock:
            if record in self._unfinished:
                self.bytes += received - record.bytes
                record.bytes = received

    def finish(self, record: RequestRecord, error: str | None) -> None:
        with self._lock:
            if record in self._unfinished:
                del self._unfinished[record]
                record.seconds, record.error = time.monotonic() - record.started, error
                _tell_timeline(record)
                for observer in self.observers:
                    observer(record)


def format_range(byte_range: ByteRange) -> str:
    """Write a range as HTTP does, with its last byte included."""
    start, end = byte_range
    return f"{start}-{'' if end is None else end - 1}"


def _tell_timeline(record: RequestRecord) -> None:
    facts = {name: getattr(record, name) for name in ("kind", "url", "status", "bytes", "error")}
    record_span("download", record.started, record.started + record.seconds, **facts)
