"""Headers as the user writes them: `Name: value`, or `@FILE`. No message here quotes one."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence

from player.errors import InputError, UsageError
from player.host.text_files import decode_text, read_small_file

_FILE_LIMIT = 256 << 10
_LINE = re.compile(r"([-!#$%&*+.^_`|~0-9A-Za-z]+)\s*:(?!//)(.*)", re.DOTALL)
_CONTROL = re.compile(r"[\0-\x08\n-\x1f\x7f]")
_OURS = ("range", "content-length", "transfer-encoding")


def read_headers(texts: Sequence[str], flag: str) -> dict[str, str]:
    """A repeated name's values are joined. Values are as http.client wants them, in Latin-1."""
    headers: dict[str, tuple[str, str]] = {}
    for place, line in _lines(texts, flag):
        name, value = _parse(place, line)
        _, earlier = headers.get(name.lower(), (name, ""))
        if earlier and value and earlier != value:
            if name.lower() in ("authorization", "host"):
                raise UsageError(f"{place} is a second {name} header; remove one")
            value = earlier + ("; " if name.lower() == "cookie" else ", ") + value
        headers[name.lower()] = name, value
    return dict(headers.values())


def header_files(texts: Iterable[str]) -> list[str]:
    """No shell expands the ~ in @~/headers."""
    names = (text[1:] for text in texts if text.startswith("@"))
    return ["/dev/stdin" if name == "-" else os.path.expanduser(name) for name in names]


def _lines(texts: Sequence[str], flag: str) -> Iterator[tuple[str, str]]:
    for number, text in enumerate(texts, 1):
        place = flag if len(texts) == 1 else f"{flag} number {number}"
        if text.startswith("@"):
            yield from _file_lines(header_files([text])[0], place)
        elif ":" not in text and os.path.isfile(text):
            raise UsageError(f"{place} names a file; put @ before its name")
        else:
            yield place, text


def _file_lines(path: str, place: str) -> list[tuple[str, str]]:
    if not os.path.exists(path) and (":" in path or not path):
        raise UsageError(f"{place} has no file's name after its @; write 'Name: value' or @FILE")
    try:
        text = decode_text(read_small_file(path, _FILE_LIMIT, "header file"))
    except InputError as error:
        raise UsageError(str(error)) from None
    lines = [
        (f"{path}: line {number}", line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    if not lines:
        raise UsageError(f"{path}: holds no headers; write one Name: value on each line")
    return lines


def _parse(place: str, line: str) -> tuple[str, str]:
    if not (match := _LINE.fullmatch(line.strip())):
        raise UsageError(f"{place} is not a header; write Name: value")
    name, value = match[1], match[2].strip()
    if _CONTROL.search(value):
        raise UsageError(f"{place} holds a line break or control character; give one header each")
    if name.lower() in _OURS:
        raise UsageError(f"{place} sets {name}, which the player must set itself; leave it out")
    try:
        return name, value.encode(errors="surrogateescape").decode("latin-1")
    except UnicodeError:
        raise UsageError(f"{place} is not valid text; type it again") from None
