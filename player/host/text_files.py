"""Reading small text files the way people really save them."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from player.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# A scheme, a host and port, a query, or a user and password.
_ADDRESS = re.compile(r"\bhttps?:/|^\s*[\w.-]+:\d+/|[?&][^/]*=|^[^/]*:[^/]*@", re.IGNORECASE)


def is_stray_address(name: str | Path) -> bool:
    """Such a name is never repeated, since it may hold a token."""
    return bool(_ADDRESS.search(str(name))) and not os.path.lexists(name)


def refuse_address(name: str | Path, remedy: str) -> None:
    if is_stray_address(name):
        raise InputError(f"an address stands where a file was expected; {remedy}")


def read_small_file(path: str | Path, limit: int, what: str) -> bytes:
    """The whole of a file or pipe of at most `limit` bytes. `what` is, say, "key file"."""
    with opened_file(path, what) as file:
        return within_limit(file.read(limit + 1), path, limit, what)


@contextmanager
def opened_file(path: str | Path, what: str) -> Iterator[BinaryIO]:
    """A failure to open or to read it becomes an `InputError`."""
    refuse_address(path, f"download the {what}, and name the copy")
    try:
        with open(path, "rb") as file:
            yield file
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(f"{path}: no such {what}; check the name") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a directory; name the {what} itself") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the {what} ({error.strerror}); check its name and permissions"
        ) from None


def within_limit(data: bytes, path: str | Path, limit: int, what: str) -> bytes:
    if len(data) > limit:
        raise InputError(
            f"{path}: the {what} is over the limit of {format_size(limit)}; "
            "check that it is the right file"
        )
    return data


def format_size(size: int) -> str:
    for unit, shift in (("GiB", 30), ("MiB", 20), ("KiB", 10)):
        if size >> shift:
            return f"{size / (1 << shift):.4g} {unit}"
    return f"{size} bytes"


def unicode_encoding(data: bytes) -> str | None:
    """The Unicode encoding that the bytes show themselves to be in; None for a legacy code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if wide := _unmarked_wide_encoding(data[:4096].rstrip(b"\0")):
        return wide
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _unmarked_wide_encoding(head: bytes) -> str | None:
    """Every format we read has ASCII syntax, whose high bytes are zero in UTF-16 and UTF-32."""
    zeros = [head[lane::4].count(0) for lane in range(4)]
    if sum(zeros) * 10 <= len(head):
        return None
    if min(zeros[1], zeros[2]) * 8 > len(head):
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    return "utf-16-le" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "utf-16-be"


def decode_text(data: bytes, legacy: str = "cp1252") -> str:
    """Text with plain newlines and no byte-order marks. Bytes that are not Unicode are `legacy`."""
    text = data.decode(unicode_encoding(data) or legacy, errors="replace")
    # Joined files carry marks in the middle; DOS tools end a file with Ctrl-Z or padding.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
