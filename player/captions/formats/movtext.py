"""3GPP timed text (tx3g, which FFmpeg calls mov_text)."""

import codecs
import struct
from collections.abc import Iterator

from player.captions.cues import LONGEST_CUE, Cue, CuePosition, TextRun, TextStyle, make_cues
from player.captions.parsing.css import colour_of
from player.captions.parsing.mp4_boxes import boxes

_STYLE = struct.Struct(">HH2xBx4s")  # first and end character, face flags, RGBA
_LAYOUT = struct.Struct(">Ibb3sB")  # display flags, justification across and down, background
_BOTTOM_CENTRE = (1, -1)
_FLAGS_NOT_DRAWN = {0x60: "scrolling", 0x20000: "vertical text"}
_DEFAULT_STYLE_OFFSET = 18  # in the sample description
_NOT_DRAWN = {b"tbox": "text boxes", b"krok": "karaoke", b"hlit": "highlights", b"blnk": "flashing"}


def mov_text_cues(sample: bytes, description: bytes) -> tuple[Cue, ...]:
    end = 2 + int.from_bytes(sample[:2])
    encoding = "utf-16" if sample[2:4] in (codecs.BOM_UTF16_BE, codecs.BOM_UTF16_LE) else "utf-8"
    text = sample[2:end].decode(encoding, errors="replace").partition("\0")[0]
    text = text.rstrip("\r\n")[: LONGEST_CUE + 1]

    base = TextStyle()
    if len(description) >= _DEFAULT_STYLE_OFFSET + _STYLE.size:
        base = _style(*_STYLE.unpack_from(description, _DEFAULT_STYLE_OFFSET)[2:])
    styles = [base] * len(text)
    modifiers = dict(boxes(sample[end:]))
    records = modifiers.get(b"styl", b"")[2:]
    for offset in range(0, len(records) - _STYLE.size + 1, _STYLE.size):
        first, last, face, rgba = _STYLE.unpack_from(records, offset)
        styles[first:last] = [_style(face, rgba)] * len(styles[first:last])
    not_drawn = [name for kind, name in _NOT_DRAWN.items() if kind in modifiers]
    return make_cues(
        map(TextRun, text, styles), CuePosition(), [*not_drawn, *_unusual(description)]
    )


def _unusual(description: bytes) -> Iterator[str]:
    """Name the layout settings that are not drawn, unless they are a muxer's defaults.

    By default, muxers write bottom centre on a clear or black background, or all zeros.
    """
    if len(description) < _LAYOUT.size or not any(description[:_DEFAULT_STYLE_OFFSET]):
        return
    flags, across, down, colour, alpha = _LAYOUT.unpack_from(description)
    yield from (name for mask, name in _FLAGS_NOT_DRAWN.items() if flags & mask)
    if (across, down) != _BOTTOM_CENTRE:
        yield "placement other than bottom centre"
    if alpha and any(colour):
        yield "a coloured background"


def _style(face: int, rgba: bytes) -> TextStyle:
    style = TextStyle(bold=bool(face & 1), italic=bool(face & 2), underline=bool(face & 4))
    # Some muxers leave the colour all zeros, which would be invisible.
    return style._replace(colour=colour_of(*rgba)) if rgba[3] else style
