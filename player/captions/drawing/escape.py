"""Turns plain text into ASS event text that shows exactly that text."""

import re
import unicodedata

_WORD_JOINER = "\u2060"  # is invisible, and keeps a backslash from starting an escape
# Without libunibreak (Debian 12) libass wraps only at spaces, so this is a space with no width.
_BREAK = r"{\fscx0} {\fscx100}"

_LITERALS = {
    **dict.fromkeys([*range(0x20), *range(0x7F, 0xA0)], ""),
    **dict.fromkeys(map(ord, "\n\u2028\u2029"), r"\N"),
    ord("\t"): " ",
    ord("\\"): "\\" + _WORD_JOINER,
    ord("{"): r"\{",
    ord("}"): r"\}",
}
_LONG_WORD = re.compile(r"\S{8,}")
_NEVER_FIRST = frozenset(",.!?:;\u3001\u3002\u30fc\uff01\uff0c\uff0e\uff1a\uff1b\uff1f\u2026")


def escape(text: str, *, break_words: bool = False) -> str:
    """Escape text for libass, and mark where it may wrap.

    Ideographic text may wrap between characters. With `break_words`, so may any long word.
    """
    if text.isascii() and not break_words:
        return text.translate(_LITERALS)
    inside_long_words = {
        index
        for word in (_LONG_WORD.finditer(text) if break_words else ())
        for index in range(word.start() + 1, word.end())
    }
    parts = []
    for index, character in enumerate(text):
        wanted = index in inside_long_words or _is_wide(character)
        if index and wanted and _may_part(text[index - 1], character):
            parts.append(_BREAK)
        parts.append(character.translate(_LITERALS))
    return "".join(parts)


def _is_wide(character: str) -> bool:
    """Whether the character is Han, kana or their punctuation. Korean wraps at its spaces."""
    return "\u3000" <= character <= "\u9fff" or "\uff00" <= character <= "\uff9f"


def _may_part(before: str, after: str) -> bool:
    return not (
        after in _NEVER_FIRST
        or unicodedata.category(after) in ("Mn", "Mc", "Me", "Cf", "Pe", "Pf")
        or unicodedata.category(before) in ("Cf", "Ps", "Pi")
    )
