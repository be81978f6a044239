"""Converts a caption file from any encoding to UTF-8 with Unix line ends."""

import codecs
import re

from player.captions.parsing.problems import Problems
from player.errors import UsageError
from player.host.text_files import decode_text, unicode_encoding

_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,100}?encoding\s*=\s*[\"']([\w.-]{1,40})")
# Signs that text is not Windows-1252: unused bytes, a run of accents, or a symbol inside a word.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\xc0-\xff]{3}|[\x80-\xff]{5}"
    rb"|[A-Za-z\xc0-\xff][\xa3\xa5\xb1\xb3\xb9\xbc-\xbf][A-Za-z\xc0-\xff]"
)
_CODE_PAGES = [
    *(f"cp{number}" for number in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 874)),
    *("cp932", "cp949", "gb18030", "big5", "euc_jp", "koi8_r"),
]
# Repairs the Windows-1252 bytes that an editor left in a file which is otherwise UTF-8.
_STRAY_BYTES = dict(enumerate(bytes(range(0x80, 0x100)).decode("cp1252", "replace"), 0xDC80))
_SAMPLE_BYTES = 64 << 10


def check_codepage(codepage: str | None) -> str | None:
    if codepage is None or codepage == "auto":
        return None
    if not _is_encoding(codepage):
        raise UsageError(
            f"--sub-codepage {codepage}: no such encoding; use a name such as cp1252 or shift_jis"
        )
    return codepage


def to_utf8(data: bytes, codepage: str | None, problems: Problems) -> bytes:
    """Convert a file. `codepage` applies only if it is not Unicode. A guess gives a notice."""
    encoding = unicode_encoding(data)
    if encoding == "utf-8":
        plain = data.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")
        if b"\r" not in plain and codecs.BOM_UTF8 not in plain and plain[-1:] not in b"\0\x1a":
            return plain  # most files need not be decoded and encoded again
    encoding = encoding or codepage or _declared(data)
    if encoding is None:
        encoding = _guess(data)
        problems.notice(
            f"the encoding is ambiguous, so it is read as {encoding}; "
            "if the letters look wrong, pass --sub-codepage"
        )
        if encoding == "utf-8":
            data = data.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
    return decode_text(data, encoding).encode(errors="replace")


def _is_encoding(name: str) -> bool:
    try:
        b"\xff text".decode(name, errors="replace")
    except (LookupError, ValueError):
        return False
    return True


def _declared(data: bytes) -> str | None:
    match = _XML_ENCODING.match(data)
    name = match[1].decode().lower() if match else "utf"
    if name.startswith("utf") or "escape" in name or not _is_encoding(name):
        return None
    # As in browsers: files that claim Latin-1 use Windows' quotation marks.
    return "cp1252" if name in ("iso-8859-1", "latin1", "us-ascii") else name


def _guess(data: bytes) -> str:
    first = re.search(rb"[\x80-\xff]", data)
    start = max(first.start() - 200, 0) if first else 0
    lines = data[start : start + _SAMPLE_BYTES].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())

    as_utf8 = sample.decode(errors="replace")
    damaged = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) >= 4 * damaged:
        return "utf-8"  # it is truncated, or has a few stray bytes
    # Detectors cannot tell the Latin code pages apart from a few accents; this one is commonest.
    if len(_NOT_WESTERN.findall(sample)) * 50 <= sample.count(b"\n"):
        return "cp1252"

    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
