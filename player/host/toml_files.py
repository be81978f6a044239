"""Reads the small TOML files that users write by hand: overlay files and policy files."""

import difflib
import re
import tomllib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from player.errors import InputError, Notify
from player.host.text_files import decode_text, read_small_file, unicode_encoding

MAX_FILE_SIZE = 256 << 10
_MAX_DOTS = 4000  # tomllib's time and memory grow with the square of a dotted key's length
# Western text has its accented letters in ones and twos. A longer run is another script, and
# a UTF-8 sequence means that the file mixes two encodings.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]")
# A copy from a web page leaves no-break spaces around a setting's name.
_SETTING_NAME = re.compile(r"^[ \t\xa0]*(?:\w+[ \t\xa0]*=[ \t\xa0]*)?", re.MULTILINE)

_T = TypeVar("_T")


def load_toml(
    path: str | Path, kind: str, convert: Callable[[dict[str, Any], str], _T], notify: Notify | None
) -> _T:
    """Parse a file, and return what `convert` makes of its document and its text.

    `kind` is what messages call the file. Each `InputError` gets the file's name in front.
    """
    data = read_small_file(path, MAX_FILE_SIZE, kind)
    is_legacy = unicode_encoding(data) is None
    if is_legacy and (foreign := _NOT_WESTERN.search(data)):
        line = data.count(b"\n", 0, foreign.start()) + 1
        raise InputError(f"{path}: line {line} is in an unknown encoding; save the file as UTF-8")
    text = _SETTING_NAME.sub(lambda name: name[0].replace("\xa0", " "), decode_text(data))
    try:
        result = convert(_parse(text, kind), text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if is_legacy and notify:
        notify(f"{path}: read as Windows-1252; if its text looks wrong, save it as UTF-8")
    return result


def _parse(text: str, kind: str) -> dict[str, Any]:
    if text.count(".") > _MAX_DOTS:
        article = "an" if kind[0] in "aeiou" else "a"
        raise InputError(f"has over {_MAX_DOTS} dots; check that it is {article} {kind}")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"is not valid TOML: {error}; correct it there") from None
    except (RecursionError, ValueError):
        raise InputError("has a value too long or too deeply nested; simplify it") from None
    if document.get("format", 1) not in (1, "1"):
        raise InputError("is not in the format that this version reads; write format = 1")
    return document


def check_names(table: Collection[str], known: Collection[str]) -> None:
    for name in table:
        if name not in known:
            close = difflib.get_close_matches(name[:40].lower(), known, 1)
            remedy = f"did you mean {close[0]}?" if close else f"use {', '.join(known)}"
            raise InputError(f"{name[:40]!a} is not a setting here; {remedy}")
