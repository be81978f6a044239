"""CEA-608: sorts byte pairs into channels, and decodes one channel's pairs into cues."""

from __future__ import annotations

from collections.abc import Callable
from itertools import groupby

from player.captions.cues import (
    FOREVER,
    LINE_HEIGHT,
    ActiveCues,
    Cue,
    CuePosition,
    TextRun,
    TextStyle,
    make_cues,
)
from player.captions.parsing.css import BASIC_COLOURS

_ROWS, _COLUMNS = 15, 32
_LONGEST_ROW = 64  # a television drops text past column 32, but this decoder shows it
_SAFE_AREA = 0.8
_REPEAT_WITHIN = 150  # milliseconds; commands are sent twice, in consecutive frames

_BASIC = dict(zip(b"'*\\^_`{|}~\x7f", "\u2019áéíóúç÷Ññ█", strict=True))
_SPECIAL = "®°½¿™¢£♪à\0èâêîôû"  # \0 is the transparent space
_EXTENDED = {
    0x12: "ÁÉÓÚÜü\u2018¡*'—©℠•“”ÀÂÇÈÊËëÎÏïÔÙùÛ«»",
    0x13: "ÃãÍÌìÒòÕõ{}\\^_|~ÄäÖöß¥¤│ÅåØø┌┐└┘",
}
_FIRST_ROW = (11, 1, 3, 12, 14, 5, 7, 9)  # by the low bits of a preamble's first byte
_COLOURS = [
    BASIC_COLOURS[name]
    for name in ("white", "lime", "blue", "cyan", "red", "yellow", "magenta", "black")
]
_PLAIN = TextStyle(mono=True, size=_SAFE_AREA / _ROWS / LINE_HEIGHT, background=_COLOURS[7])
_EMPTY = TextRun("\xa0", _PLAIN._replace(background=None))

# The commands whose first byte is 0x14.
_POP_ON, _BACKSPACE, _ERASE_TO_END, _FLASH, _PAINT_ON = 0x20, 0x21, 0x24, 0x28, 0x29
_ROLL_UP = (0x25, 0x26, 0x27)
_TEXT_MODE = (0x2A, 0x2B)
_ERASE_SHOWN, _CARRIAGE_RETURN, _ERASE_HIDDEN, _FLIP = 0x2C, 0x2D, 0x2E, 0x2F

_Memory = dict[int, dict[int, TextRun]]  # by row, then column


class FieldDemuxer:
    """Separates the two caption channels of one field from each other and from other data."""

    def __init__(self, first_channel: int, not_drawn: Callable[[list[str]], None]) -> None:
        self._first_channel, self._not_drawn = first_channel, not_drawn
        self._channel: int | None = None
        self._in_text_mode: set[int] = set()

    def route(self, first: int, second: int) -> tuple[int, int, int] | None:
        """Return the channel (1 to 4) and the pair, rewritten with channel 1's control codes.

        Return None for padding, text-mode services and extended data (XDS).
        """
        first, second = first & 0x7F, second & 0x7F
        if 0 < first < 0x10:
            self._channel = None  # extended data, up to the next command
        elif 0x10 <= first < 0x20:
            self._channel = self._first_channel + (first >> 3 & 1)
            first &= 0x17
            if first in (0x14, 0x15) and second < 0x30:
                first = 0x14
                if second in _TEXT_MODE:
                    self._in_text_mode.add(self._channel)
                elif second in (_POP_ON, _PAINT_ON, _FLIP, *_ROLL_UP):
                    self._in_text_mode.discard(self._channel)
                elif second in (_ERASE_SHOWN, _ERASE_HIDDEN):
                    return self._channel, first, second
        if self._channel in self._in_text_mode:
            if is_text(first, second):
                self._not_drawn([f"the text-mode service T{self._channel}"])
            return None
        if self._channel is None or not (first or second):
            return None
        return self._channel, first, second


def is_text(first: int, second: int) -> bool:
    return (
        first > 0x20 or (first in (0, 0x20) and second > 0x20) or (first, second >> 4) == (0x11, 3)
    )


class Cea608Decoder:
    """Keeps one channel's displayed and non-displayed memories, and its cursor."""

    def __init__(self) -> None:
        self._shown: _Memory = {}
        self._hidden: _Memory = {}
        self._mode: int | None = None  # unknown until a command sets it, as after a seek
        self._row, self._column = _ROWS, 0
        self._style = _PLAIN
        self._last_command: tuple[int, int, int] | None = None
        self._cues: tuple[Cue, ...] | None = ()
        self._not_drawn: set[str] = set()

    def decode(self, time: int, data: bytes) -> None:
        for offset in range(0, len(data), 2):
            self.take(time, *data[offset : offset + 2])

    def at(self, time: int) -> ActiveCues:
        return ActiveCues(self.cues(), -FOREVER, FOREVER)

    def cues(self) -> tuple[Cue, ...]:
        if self._cues is None:
            rows = sorted(row for row, cells in self._shown.items() if cells)
            runs = groupby(enumerate(rows), lambda pair: pair[1] - pair[0])
            self._cues = tuple(c for _, run in runs for c in self._block([row for _, row in run]))
        return self._cues

    def _block(self, rows: list[int]) -> tuple[Cue, ...]:
        """Make a cue of adjacent rows. It is as wide as the grid, so both are centred alike."""
        columns = range(max(_COLUMNS, *(max(self._shown[row]) + 1 for row in rows)))
        runs = []
        for row in rows:
            runs += [self._shown[row].get(column, _EMPTY) for column in columns]
            runs.append(_EMPTY._replace(text="\n"))
        y = (1 - _SAFE_AREA) / 2 + _SAFE_AREA * (rows[0] - 1) / _ROWS
        return make_cues(
            runs[:-1],
            CuePosition(y=y, anchor=0.0, sized_to_picture=True, wraps=False),
            self._not_drawn,
        )

    def take(self, time: int, first: int, second: int) -> None:
        """Act on a pair from `FieldDemuxer.route`."""
        last, self._last_command = self._last_command, None
        if not 0x10 <= first < 0x20:
            for code in (first, second):
                if code >= 0x20:
                    self._write(_BASIC.get(code, chr(code)))
        elif not (last and last[1:] == (first, second) and time - last[0] <= _REPEAT_WITHIN):
            self._last_command = (time, first, second)
            self._control(first, second)

    def _control(self, first: int, second: int) -> None:
        if second >= 0x40:
            self._preamble(first, second)
        elif second < 0x20:
            return
        elif first == 0x11 and second >= 0x30:
            self._write(_SPECIAL[second - 0x30])
        elif first == 0x11:
            self._style = self._style._replace(underline=False)
            self._write(" ")
            self._restyle(second)
        elif first in _EXTENDED:
            self._column = max(self._column - 1, 0)  # it overwrites the fallback character
            self._write(_EXTENDED[first][second - 0x20])
        elif first == 0x10 and second < 0x30:
            colour = _COLOURS[second >> 1 & 7]._replace(alpha=0.5 if second & 1 else 1.0)
            self._style = self._style._replace(background=colour)
        elif first == 0x14:
            self._command(second)
        elif first == 0x17 and 0x21 <= second <= 0x23:
            self._column = min(self._column + second - 0x20, _LONGEST_ROW - 1)
        elif first == 0x17 and second == 0x2D:
            self._style = self._style._replace(background=None)
        elif first == 0x17 and second in (0x2E, 0x2F):
            self._style = self._style._replace(colour=_COLOURS[7], underline=second == 0x2F)

    def _preamble(self, first: int, second: int) -> None:
        row = _FIRST_ROW[first & 7] + (second >> 5 & 1 if first != 0x10 else 0)
        if self._mode in _ROLL_UP:
            row = max(row, self._depth)
            self._scroll(row - self._row, row)
        self._row, self._column, self._style = row, 0, _PLAIN
        if second & 0x10:
            self._column = (second >> 1 & 7) * 4
            self._restyle(second & 1)
        else:
            self._restyle(second)

    def _restyle(self, code: int) -> None:
        style = code >> 1 & 7
        colour = self._style.colour if style == 7 else _COLOURS[style]
        self._style = self._style._replace(
            colour=colour, italic=style == 7, underline=bool(code & 1)
        )

    def _command(self, code: int) -> None:
        if code in (_POP_ON, _PAINT_ON):
            self._mode = code
        elif code in _ROLL_UP:
            if self._mode not in _ROLL_UP:
                self._shown, self._hidden = {}, {}
                self._row, self._column, self._style = _ROWS, 0, _PLAIN
            self._mode = code
            self._scroll(0, self._row)
        elif code == _CARRIAGE_RETURN and self._mode in (None, *_ROLL_UP):
            self._mode = self._mode or _ROLL_UP[0]
            self._scroll(-1, self._row)
            self._column, self._style = 0, _PLAIN
        elif code == _BACKSPACE and self._column:
            self._column -= 1
            self._cells().pop(self._column, None)
        elif code == _FLASH:
            self._not_drawn.add("flashing")
        elif code == _ERASE_TO_END:
            for column in range(self._column, _LONGEST_ROW):
                self._cells().pop(column, None)
        elif code == _ERASE_SHOWN:
            self._shown, self._cues = {}, None
        elif code == _ERASE_HIDDEN:
            self._hidden = {}
        elif code == _FLIP:
            self._shown, self._hidden, self._cues = self._hidden, self._shown, None
            self._mode = _POP_ON

    @property
    def _depth(self) -> int:
        return _ROLL_UP.index(self._mode) + 2

    def _scroll(self, by: int, base: int) -> None:
        """Move the roll-up rows, and drop those outside the window that ends at row `base`."""
        window = range(max(base - self._depth, 0) + 1, base + 1)
        self._shown = {row + by: cells for row, cells in self._shown.items() if row + by in window}
        self._cues = None

    def _cells(self) -> dict[int, TextRun]:
        """Return the cursor's row in the memory that is being written, for the caller to edit."""
        if self._mode in (None, _POP_ON):
            return self._hidden.setdefault(self._row, {})
        self._cues = None
        return self._shown.setdefault(self._row, {})

    def _write(self, character: str) -> None:
        column = min(self._column, _LONGEST_ROW - 1)
        if character == "\0":
            self._cells().pop(column, None)
        else:
            self._cells()[column] = TextRun(character.replace(" ", "\xa0"), self._style)
        self._column = column + 1
