"""The ways keys are written: KID:KEY lines, and W3C ClearKey JSON.

No message here quotes its input. Any part of it may be a key, or most of one.
"""

import base64
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

KEY_SIZE = 16
KEY_FILE_LIMIT = 4 << 20

_SEPARATOR = re.compile(r"\s*[:=,;]\s*|\s+")
_COMMENT = re.compile(r"(#|//).*")
_COMMENT_LINE = re.compile(r"^[ \t]*(#|//).*", re.MULTILINE)
_HEADING = re.compile(r"\W?(kid|key.?id)\W{1,4}key\W?", re.IGNORECASE)
_QUOTES = "\"'\u2018\u2019\u201c\u201d"


@dataclass(frozen=True)
class KeyEntry:
    key_id: bytes | None = field(repr=False)  # None for a bare key
    key: bytes = field(repr=False)
    place: str = ""  # such as "line 3"


class KeySyntaxError(Exception):
    """Gives a cause and a remedy. The caller adds where the text came from."""


def looks_like_key(word: str) -> bool:
    """Whether a word given as a name or an option may be a key, even a mistyped one."""
    if re.search(r"/|\.[A-Za-z]\w*$", word):
        return False  # files and folders are often named after a hash
    return bool(re.search(r"(?:[0-9A-Fa-f]-?){16}", word))


def parse_key(text: str, place: str = "") -> KeyEntry:
    """Parse `KID:KEY`, or a bare `KEY`."""
    fields = [part.strip(_QUOTES) for part in _SEPARATOR.split(text.strip())]
    match fields:
        case [key]:
            return KeyEntry(None, from_hex(key, "key"), place)
        case [track, _] if track.isdecimal() and len(track) < 4:
            raise KeySyntaxError(
                "a track number cannot stand for a key ID; `pplay probe` shows the key IDs"
            )
        case [key_id, key]:
            return KeyEntry(from_hex(key_id, "key ID"), from_hex(key, "key"), place)
    raise KeySyntaxError(f"it has {len(fields)} parts; write KID:KEY, each as 32 hex digits")


def from_hex(text: str, what: str) -> bytes:
    digits = text.strip("{}").lower().removeprefix("0x").replace("-", "")
    if re.search("[^0-9a-f]", digits):
        problem = "is not hexadecimal"
    elif len(digits) != 2 * KEY_SIZE:
        problem = f"has {len(digits)} hex digit{'' if len(digits) == 1 else 's'}"
    else:
        return bytes.fromhex(digits)
    raise KeySyntaxError(f"the {what} {problem}; write KID:KEY, each as 32 hex digits")


def parse_key_file(text: str) -> list[KeyEntry]:
    text = _COMMENT_LINE.sub("", text)
    if re.match(r"\s*(\[|\{(?![0-9A-Fa-f]{8}))", text):  # a GUID may be in braces too
        return parse_key_set(text)
    return list(parse_key_lines(text))


def parse_key_lines(text: str) -> Iterator[KeyEntry]:
    for number, line in enumerate(text.split("\n"), 1):
        content = " ".join(_COMMENT.sub("", line).split())
        cells = content.strip(" ,;")  # spreadsheets pad rows with separators
        if not cells or _HEADING.fullmatch(cells):
            continue
        try:
            # One cell with a separator is half a pair, not a bare key.
            yield parse_key(cells if _SEPARATOR.search(cells) else content, f"line {number}")
        except KeySyntaxError as error:
            raise KeySyntaxError(f"line {number}: {error}") from None


def parse_key_set(text: str) -> list[KeyEntry]:
    """Parse a JSON Web Key Set, which is what a ClearKey licence holds."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise KeySyntaxError(
            f"line {error.lineno}, column {error.colno}: not valid JSON; check the syntax"
        ) from None
    except (RecursionError, ValueError):
        document = None
    keys = document.get("keys") if isinstance(document, dict) else None
    if not isinstance(keys, list):
        raise KeySyntaxError(
            'not a ClearKey key set; expected {"keys": [{"kty": "oct", "kid": ..., "k": ...}]}'
        )
    return [_from_web_key(key, f"key {number}") for number, key in enumerate(keys, 1)]


def _from_web_key(web_key: object, place: str) -> KeyEntry:
    if not isinstance(web_key, dict) or web_key.get("kty", "oct") != "oct":
        raise KeySyntaxError(f'{place}: not a symmetric key; its "kty" must be "oct"')
    key_id, key = from_base64(web_key.get("kid")), from_base64(web_key.get("k"))
    # Hex is valid base64 too, but of the wrong bytes.
    if not key_id or re.fullmatch(r"(?:[0-9A-Fa-f]-?){32}", web_key["kid"]):
        raise KeySyntaxError(f'{place}: bad "kid"; write the key ID in base64url, not hex')
    if len(key) != KEY_SIZE:
        raise KeySyntaxError(f'{place}: bad "k"; write the key as 16 bytes in base64url, not hex')
    return KeyEntry(key_id, key, place)


def from_base64(text: object) -> bytes:
    """Decode base64 in either alphabet, padded or not. Anything else gives no bytes."""
    if not isinstance(text, str):
        return b""
    digits = text.strip().rstrip("=")
    try:
        return base64.b64decode(digits + "=" * (-len(digits) % 4), b"-_", validate=True)
    except ValueError:
        return b""


def format_key_id(key_id: bytes) -> str:
    """Write a key ID as a UUID. WebM allows IDs of other lengths, which stay plain hex."""
    digits = key_id.hex()
    if len(key_id) != 16:
        return digits
    return "-".join((digits[:8], digits[8:12], digits[12:16], digits[16:20], digits[20:]))
