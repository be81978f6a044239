"""What is recorded of each request, and `--request-log`, which writes it as a line of JSON."""

import json
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from player.errors import UsageError
from player.host.output_files import LogFile, check_output
from player.source.net.byte_access import ByteRange

_LOG_SUFFIXES = (".jsonl", ".ndjson", ".json", ".log")
_FIRST_BYTES = b'{"format": 1, "time"'


@dataclass(eq=False)
class RequestRecord:
    """The facts of one request. Each retry and each redirect is a request of its own."""

    kind: str
    method: str
    url: str  # safe to print
    byte_range: ByteRange | None
    started: float = field(default_factory=time.monotonic)
    status: int | None = None
    bytes: int = 0  # of the body, before any decompression
    seconds_to_head: float | None = None
    seconds: float = 0.0
    error: str | None = None

    def to_json(self) -> str:
        span, to_head = self.byte_range, self.seconds_to_head
        return json.dumps(
            {
                "format": 1,
                "time": round(time.time() - (time.monotonic() - self.started), 3),
                "kind": self.kind,
                "method": self.method,
                "url": self.url,
                "range": span and format_range(span),
                "status": self.status,
                "bytes": self.bytes,
                "first_byte_ms": None if to_head is None else round(to_head * 1000, 1),
                "duration_ms": round(self.seconds * 1000, 1),
                "error": self.error,
            }
        )


def format_range(byte_range: ByteRange) -> str:
    """Write a range as HTTP does, with its last byte included."""
    start, end = byte_range
    return f"{start}-{'' if end is None else end - 1}"


def open_request_log(path: Path, inputs: Iterable[str | Path], append: bool = False) -> LogFile:
    check_output(path, inputs)
    if _is_something_else(path):
        raise UsageError(f"{path}: exists, and is not a request log; choose another name")
    return LogFile(path, append)


def _is_something_else(path: Path) -> bool:
    """Whether the file could be an input that is not known yet, such as a segment."""
    if path.suffix.lower() in _LOG_SUFFIXES or path.parent == Path("/dev") or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(len(_FIRST_BYTES)) not in (b"", _FIRST_BYTES)
    except OSError:
        return True
