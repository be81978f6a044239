"""`--request-log`: one JSON line for each request, written as it ends."""

import json
import time
from collections.abc import Iterable
from pathlib import Path

from player.errors import UsageError
from player.host.output_files import LogFile, check_output
from player.source.net.network import Network, RequestRecord, format_range

_LOG_SUFFIXES = (".jsonl", ".ndjson", ".json", ".log")
_FIRST_BYTES = b'{"format": 1, "time"'


def log_requests(network: Network, path: Path, inputs: Iterable[str | Path]) -> None:
    check_output(path, inputs)
    if _is_something_else(path):
        raise UsageError(f"{path}: exists, and is not a request log; choose another name")
    log = LogFile(path)
    network.resources.callback(log.close)
    network.observers.append(lambda record: log.add(json.dumps(_fields(record))))


def _is_something_else(path: Path) -> bool:
    """It may be a segment or a caption file that the run has yet to find."""
    if path.suffix.lower() in _LOG_SUFFIXES or path.parent == Path("/dev") or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(len(_FIRST_BYTES)) not in (b"", _FIRST_BYTES)
    except OSError:
        return True


def _fields(record: RequestRecord) -> dict[str, object]:
    span, to_head = record.byte_range, record.seconds_to_head
    return {
        "format": 1,
        "time": round(time.time() - (time.monotonic() - record.started), 3),
        "kind": record.kind,
        "method": record.method,
        "url": record.url,
        "range": span and format_range(span),
        "status": record.status,
        "bytes": record.bytes,
        "first_byte_ms": None if to_head is None else round(to_head * 1000, 1),
        "duration_ms": round(record.seconds * 1000, 1),
        "error": record.error,
    }
