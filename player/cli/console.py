"""What commands print: notices on standard error, results on standard output."""

import json
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TextIO

from player.errors import OutputError, printable


def say(line: str) -> None:
    write_stderr(f"pplay: {printable(line)}\n")


def write_stderr(text: str) -> None:
    with suppress(OSError):  # playback goes on even if nobody reads the notices
        _write(sys.stderr, text)


def print_result(text: str) -> None:
    try:
        _write(sys.stdout, f"{text}\n")
    except BrokenPipeError:
        raise  # the reader has all that it wants, which needs no message
    except OSError as error:
        raise OutputError(
            f"cannot write to standard output ({error.strerror}); check the free space"
        ) from None


def print_json(document: Mapping[str, object]) -> None:
    # A file name that is not UTF-8 holds lone surrogates, which strict parsers refuse.
    valid = json.dumps(document, ensure_ascii=False).encode(errors="replace")
    print_result(json.dumps(json.loads(valid), indent=2))


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:  # closed before we started
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError:
        # Python would otherwise fail again when it flushes at exit, and exit with 120.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def aligned(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> list[str]:
    """Plain columns that never wrap, to be pasted into a bug report."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if index in right else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
