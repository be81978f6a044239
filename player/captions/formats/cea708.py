"""CEA-708: interprets the codes of one caption service, and turns its windows into cues.

A service has up to eight windows. Each is a grid of character cells with a pen that writes into
it. Pop-on captions are written into a hidden window that is then shown, paint-on captions into a
visible one, and roll-up captions scroll at each carriage return.
"""

from __future__ import annotations

import unicodedata
from collections import deque
from typing import NamedTuple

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
from player.captions.formats.dtvcc import EXT1, P16, is_character, split_codes
from player.model.drawlist import Colour

# The commands, under the standard's mnemonics.
_BS, _FF, _CR, _HCR = 0x08, 0x0C, 0x0D, 0x0E
_CW0, _CLW, _DSW, _HDW, _TGW, _DLW, _DLY, _DLC, _RST = 0x80, *range(0x88, 0x90)
_SPA, _SPC, _SPL, _SWA, _DF0 = 0x90, 0x91, 0x92, 0x97, 0x98

_INPUT_BUFFER = 128  # bytes; a delay ends when this many are waiting
_ROWS = 15
_COLUMNS = 64  # a television drops text past the window's edge, but this decoder shows it
_SAFE_AREA = 0.8  # of the picture's width and height
_ROW_HEIGHT = _SAFE_AREA / _ROWS
_ANCHOR_ROWS, _ANCHOR_COLUMNS, _ANCHOR_COLUMNS_4_3 = 75, 210, 160

_TRANSPARENT_SPACE = ""
_G2_AND_G3 = {
    **dict.fromkeys(b"\x20\x21", _TRANSPARENT_SPACE),
    **dict(zip(b"%*,0123459:<=?", "…ŠŒ█\u2018\u2019“”•™šœ℠Ÿ", strict=True)),
    **dict(zip(range(0x76, 0x80), "⅛⅜⅝⅞│┐└─┘┌", strict=True)),
    0xA0: "[CC]",  # an icon that few fonts have
}
_UNKNOWN_CHARACTER = "_"  # as the standard asks
_HIDDEN_TEXT_TAG = 15

# Level 2 is the standard's ordinary white, red and so on, and level 3 is their bright form.
_LEVELS = (0.0, 0.45, 0.9, 1.0)
_FLASH = 1
_OPACITIES = (1.0, 1.0, 0.5, 0.0)  # solid, flashing, translucent and transparent
_WHITE, _BLACK, _CLEAR = 0x2A, 0x00, 0xC0
_PEN_SIZES = (0.75, 1.0, 1.25, 1.0)
_MONOSPACED_FONTS = (0, 1, 3)
_UNIFORM_EDGE = 3

# Directions are steps in rows and columns, in the order of the standard's numbers for them.
_RIGHT, _LEFT, _DOWN, _UP = _DIRECTIONS = (0, 1), (0, -1), (1, 0), (-1, 0)
_JUSTIFICATIONS = (0.0, 1.0, 0.5, 0.0)  # left, right, centre, and full, which may be drawn as left
_EMPTY = TextRun("\xa0", TextStyle(mono=True, size=_ROW_HEIGHT / LINE_HEIGHT))


def _colour(code: int) -> Colour:
    """Convert two bits each of opacity, red, green and blue."""
    red, green, blue = (_LEVELS[code >> shift & 3] for shift in (4, 2, 0))
    return Colour(red, green, blue, _OPACITIES[code >> 6])


def _background(code: int) -> Colour | None:
    return _colour(code) if code < _CLEAR else None


class _Pen(NamedTuple):
    """The parameters of SetPenAttributes and SetPenColor."""

    font: int = 0
    edge: int = 0
    size: int = 1
    offset: int = 1
    tag: int = 0
    italic: bool = False
    underline: bool = False
    foreground: int = _WHITE
    background: int = _BLACK
    edge_colour: int = _BLACK

    def style(self) -> TextStyle:
        return TextStyle(
            italic=self.italic,
            underline=self.underline,
            mono=self.font in _MONOSPACED_FONTS,
            size=_EMPTY.style.size * _PEN_SIZES[self.size],
            colour=_colour(self.foreground),
            background=_background(self.background),
            outline=_colour(self.edge_colour) if self.edge else None,
        )

    def not_drawn(self) -> set[str]:
        asked_for = {
            "flashing": _FLASH in (self.foreground >> 6, self.background >> 6),
            "raised, depressed and shadowed edges": self.edge not in (0, _UNIFORM_EDGE),
            "casual, cursive and small-capital fonts": self.font > 4,
            # Many encoders leave the offset at 0, which means subscript, for all their text.
            "superscripts": self.offset == 2,
        }
        return {feature for feature, is_asked_for in asked_for.items() if is_asked_for}


class _WindowStyle(NamedTuple):
    """The parameters of SetWindowAttributes."""

    justify: float = 0.0
    wraps: bool = False
    fill: int = _BLACK
    print_step: tuple[int, int] = _RIGHT
    scroll_step: tuple[int, int] = _UP
    has_border: bool = False
    has_effect: bool = False

    def not_drawn(self) -> set[str]:
        asked_for = {
            "flashing": self.fill >> 6 == _FLASH,
            "window borders": self.has_border,
            "fades and wipes": self.has_effect,
        }
        return {feature for feature, is_asked_for in asked_for.items() if is_asked_for}


# The predefined styles, which DefineWindow numbers from 1.
_PENS = (
    *(_Pen(font) for font in range(5)),
    *(_Pen(font, _UNIFORM_EDGE, background=_CLEAR) for font in (3, 4)),
)
_WINDOW_STYLES = (
    _WindowStyle(),
    _WindowStyle(fill=_CLEAR),
    _WindowStyle(justify=0.5),
    _WindowStyle(wraps=True),
    _WindowStyle(wraps=True, fill=_CLEAR),
    _WindowStyle(justify=0.5, wraps=True),
    _WindowStyle(print_step=_DOWN, scroll_step=_LEFT),  # a ticker tape
)
# DefineWindow's parameters for a hidden roll-up window of 4 by 42 cells, at the bottom centre.
_ASSUMED_WINDOW = bytes([0x00, 0x80 | 99, 50, 0x73, 41, 5 << 3 | 1])
_WINDOWS = 8
_UNNUMBERED = _WINDOWS  # stands for the current window until a command says which one that is


class _CaptionWindow:
    """A grid of character cells and its pen. Without a definition, the layout is assumed."""

    def __init__(self, definition: bytes | None = None) -> None:
        self.is_assumed = definition is None
        self.cells: dict[tuple[int, int], tuple[str, _Pen]] = {}  # by row and column
        self._row = self._column = 0
        self._pen, self._style = _PENS[0], _WINDOW_STYLES[0]
        self._definition = b""
        self.define(definition or _ASSUMED_WINDOW)

    def define(self, definition: bytes) -> None:
        """Apply DefineWindow. The text and the pen's position survive a new definition."""
        flags, vertical, self._horizontal, shape, columns, styles = definition
        self.is_visible, self.priority = bool(flags & 0x20), flags & 7
        # Encoders repeat the definition for viewers who have just tuned in. That must not undo
        # the attributes that were set since.
        if definition[1:] == self._definition[1:]:
            return
        self._definition = definition
        self._is_relative, self._vertical = bool(vertical & 0x80), vertical & 0x7F
        self._anchor_point = min(shape >> 4, 8)
        self._rows, self._columns = min((shape & 15) + 1, _ROWS), (columns & 0x3F) + 1
        if window_style := styles >> 3 & 7:
            self._style = _WINDOW_STYLES[window_style - 1]
        if pen_style := styles & 7:
            self._pen = _PENS[pen_style - 1]
        if self._row >= self._rows:  # a roll-up window that shrinks keeps its newest rows
            self._scroll(self._rows - 1 - self._row, 0)
            self._row = self._rows - 1
        self.cells = {at: cell for at, cell in self.cells.items() if at[0] < self._rows}

    def command(self, code: bytes) -> None:
        """Apply a command that addresses the current window. Unassigned ones do nothing."""
        command, *values = code
        down, across = self._style.print_step
        if command == _BS and min(self._row - down, self._column - across) >= 0:
            self._row, self._column = self._row - down, self._column - across
            self.cells.pop((self._row, self._column), None)
        elif command == _FF:
            self.cells, self._row, self._column = {}, 0, 0
            self._to_line_start()
        elif command == _CR:
            self._next_line()
            self.is_visible |= self.is_assumed  # only roll-up captions use this command
        elif command == _HCR:
            axis, line = (1, self._column) if down else (0, self._row)
            self.cells = {at: cell for at, cell in self.cells.items() if at[axis] != line}
            self._to_line_start()
        elif command == _SPL and self.is_assumed:
            if (self._row, self._column - 1) in self.cells:  # the true rows are unknown
                self._next_line()
        elif command == _SPL:
            self._row, self._column = min(values[0] & 15, _ROWS - 1), values[1] & 0x3F
        elif command == _SPA:
            first, second = values
            self._pen = self._pen._replace(
                tag=first >> 4,
                offset=first >> 2 & 3,
                size=first & 3,
                italic=bool(second & 0x80),
                underline=bool(second & 0x40),
                edge=second >> 3 & 7,
                font=second & 7,
            )
        elif command == _SPC:
            self._pen = self._pen._replace(
                foreground=values[0], background=values[1], edge_colour=values[2] & 0x3F
            )
        elif command == _SWA:
            self._set_attributes(*values)

    def clear(self) -> None:
        self.cells.clear()
        if self.is_assumed:  # it ignores the SetPenLocation that would move the pen back
            self._row = self._column = 0

    def _set_attributes(self, fill: int, border: int, layout: int, effect: int) -> None:
        print_step, scroll_step = _DIRECTIONS[layout >> 4 & 3], _DIRECTIONS[layout >> 2 & 3]
        if bool(print_step[0]) == bool(scroll_step[0]):  # invalid: they must be at right angles
            scroll_step = _LEFT if print_step[0] else _UP
        has_turned = print_step != self._style.print_step
        self._style = _WindowStyle(
            justify=_JUSTIFICATIONS[layout & 3],
            wraps=bool(layout & 0x40),
            fill=fill,
            print_step=print_step,
            scroll_step=scroll_step,
            has_border=bool(border >> 6 or layout >> 7),
            has_effect=bool(effect & 3 and effect >> 4),
        )
        if has_turned and not self.cells:
            self._to_line_start()

    def write(self, character: str) -> None:
        if self._pen.tag == _HIDDEN_TEXT_TAG:
            return
        if self._style.wraps and self._style.print_step == _RIGHT and self._column >= self._columns:
            if not character.strip():
                return
            self._wrap()
        if 0 <= self._row < _ROWS and 0 <= self._column < _COLUMNS:
            if character == _TRANSPARENT_SPACE:
                self.cells.pop((self._row, self._column), None)
            else:
                self.cells[self._row, self._column] = (character, self._pen)
            self._row += self._style.print_step[0]
            self._column += self._style.print_step[1]

    def _wrap(self) -> None:
        """Start the next row, and move the unfinished word to it unless it fills its own."""
        start = self._column
        while self.cells.get((self._row, start - 1), " ")[0] != " ":
            start -= 1
        columns = range(start, self._column) if start else ()
        word = [self.cells.pop((self._row, column)) for column in columns]
        self._next_line()
        self.cells |= {(self._row, column): cell for column, cell in enumerate(word)}
        self._column = len(word)

    def _to_line_start(self) -> None:
        down, across = self._style.print_step
        if down:
            self._row = 0 if down > 0 else self._rows - 1
        else:
            self._column = 0 if across > 0 else self._columns - 1

    def _next_line(self) -> None:
        """Move the pen against the scroll direction, or scroll if it is at the window's edge."""
        self._to_line_start()
        down, across = self._style.scroll_step
        row, column = self._row - down, self._column - across
        if 0 <= row < self._rows and 0 <= column < self._columns:
            self._row, self._column = row, column
        else:
            self._scroll(down, across)

    def _scroll(self, down: int, across: int) -> None:
        rows = range(max(self._rows, self._row + 1))
        columns = range(self._columns if across else _COLUMNS)
        self.cells = {
            (row + down, column + across): cell
            for (row, column), cell in self.cells.items()
            if row + down in rows and column + across in columns
        }

    def cues(self) -> tuple[Cue, ...]:
        """Return one cue for the rows from the first to the last that has text, if any has."""
        used = [row for (row, _), (character, _) in self.cells.items() if character != " "]
        if not used:
            return ()
        pens = {pen for _, pen in self.cells.values()}
        styles = {pen: pen.style() for pen in pens}
        width = max(self._columns, *(column + 1 for _, column in self.cells))
        runs = []
        for row in range(min(used), max(used) + 1):
            cells = (self.cells.get((row, column)) for column in range(width))
            line = [
                TextRun(cell[0].replace(" ", "\xa0"), styles[cell[1]]) if cell else _EMPTY
                for cell in cells
            ]
            runs += [*self._laid_out(line), _EMPTY._replace(text="\n")]
        not_drawn = self._style.not_drawn().union(*(pen.not_drawn() for pen in pens))
        cues = make_cues(runs[:-1], self._position(min(used)), not_drawn)
        return tuple(cue._replace(fill=_background(self._style.fill)) for cue in cues)

    def _laid_out(self, line: list[TextRun]) -> list[TextRun]:
        """Justify a row. Its empty cells stay, so that the cue is as wide as the window."""
        if self._style.justify:
            filled = [index for index, run in enumerate(line) if run.text != _EMPTY.text]
            text = line[filled[0] : filled[-1] + 1] if filled else []
            spare = len(line) - len(text)
            before = int(spare * self._style.justify)
            after = int(spare * (1 - self._style.justify))
            line = [*[_EMPTY] * before, *text, *[_EMPTY] * after]
        if self._style.print_step == _LEFT:
            # Letters join only in reading order, so Unicode's override does the reversing.
            return [_EMPTY._replace(text="\u202e"), *line[::-1], _EMPTY._replace(text="\u202c")]
        return line

    def _position(self, first_row: int) -> CuePosition:
        def share(anchor: int, steps: int) -> float:
            inside = min(anchor / (100 if self._is_relative else steps), 1.0)
            return (1 - _SAFE_AREA) / 2 + _SAFE_AREA * inside

        anchor_down, anchor_across = divmod(self._anchor_point, 3)
        height = self._rows * _ROW_HEIGHT
        top = share(self._vertical, _ANCHOR_ROWS) - height * anchor_down / 2
        x = share(self._horizontal, _ANCHOR_COLUMNS)
        return CuePosition(
            left=x,
            right=x,
            x_on_4_3=share(self._horizontal, _ANCHOR_COLUMNS_4_3),
            align=anchor_across / 2,
            y=min(max(top, 0.0), 1 - height) + first_row * _ROW_HEIGHT,
            anchor=0.0,
            sized_to_picture=True,
            wraps=False,
            row_align=self._style.justify,
        )


class Cea708Decoder:
    """Decodes one service. `codepage` is the encoding of its 16-bit characters, if not Unicode.

    Decoding may begin in the middle of a service, after its windows were defined. Text for a window
    whose definition may have been missed therefore goes into an assumed one at the bottom of the
    picture. A carriage return shows that window, as do the usual commands.
    """

    def __init__(self, codepage: str | None = None) -> None:
        self._codepage = codepage or "utf-16-be"
        self._windows = {_UNNUMBERED: _CaptionWindow()}
        self._current = _UNNUMBERED
        self._deleted = 0  # a bitmap of the windows that must be defined before they are used
        self._waiting: deque[bytes] = deque()  # the codes that a Delay holds back
        self._delayed_until: int | None = None
        self._changed = -FOREVER
        self._cues: tuple[Cue, ...] | None = ()

    def decode(self, time: int, data: bytes) -> None:
        """Act on whole codes from `DtvccDemuxer`."""
        self._end_delays(time)
        for code in split_codes(data)[0]:
            # These two act at once, even during a delay.
            if code[0] == _RST:
                self._windows, self._deleted, self._cues = {}, 0xFF, None
                self._waiting.clear()
            elif code[0] != _DLC:
                self._waiting.append(code)
            if code[0] in (_RST, _DLC) or sum(map(len, self._waiting)) >= _INPUT_BUFFER:
                self._delayed_until = None
            self._run(time)

    def at(self, time: int) -> ActiveCues:
        self._end_delays(time)
        if self._cues is None:
            # Where windows overlap, the earlier cue keeps its place. Priority 0 is the highest.
            ranked = sorted(self._windows.values(), key=lambda window: window.priority)
            self._cues = tuple(cue for each in ranked if each.is_visible for cue in each.cues())
        until = FOREVER if self._delayed_until is None else self._delayed_until
        return ActiveCues(self._cues, self._changed, until)

    def _end_delays(self, time: int) -> None:
        while self._delayed_until is not None and self._delayed_until <= time:
            ended, self._delayed_until = self._delayed_until, None
            self._run(ended)

    def _run(self, time: int) -> None:
        self._changed = time
        while self._waiting and self._delayed_until is None:
            code = self._waiting.popleft()
            if code[0] == _DLY:
                self._delayed_until = time + 100 * code[1] if code[1] else None
            else:
                self._execute(code)
                self._cues = None

    def _execute(self, code: bytes) -> None:
        command = code[0]
        if _CW0 <= command < _CW0 + _WINDOWS:
            self._select(command - _CW0)
            if self._current not in self._windows and not self._deleted >> self._current & 1:
                self._windows[self._current] = _CaptionWindow()
        elif _CLW <= command <= _DLW:
            self._change_windows(command, code[1])
        elif _DF0 <= command < _DF0 + _WINDOWS:
            self._select(command - _DF0)
            if (window := self._windows.get(self._current)) and not window.is_assumed:
                window.define(code[1:])
            else:
                self._windows[self._current] = _CaptionWindow(code[1:])
        elif window := self._windows.get(self._current):
            if is_character(code):
                window.write(self._character(code))
            else:
                window.command(code)

    def _select(self, number: int) -> None:
        self._current = number
        self._windows.pop(_UNNUMBERED, None)

    def _change_windows(self, command: int, bitmap: int) -> None:
        if _UNNUMBERED in self._windows:
            if command in (_DSW, _TGW) and bitmap.bit_count() == 1:
                # A pop-on caption was being loaded, and this command gives its window's number.
                self._current = bitmap.bit_length() - 1
                self._windows[self._current] = self._windows.pop(_UNNUMBERED)
            elif command in (_CLW, _DLW):  # it may be one of the windows that are erased
                self._windows[_UNNUMBERED] = _CaptionWindow()
            elif command != _DSW:
                self._windows[_UNNUMBERED].is_visible = False
        if command == _DLW:
            self._deleted |= bitmap
        for number, window in list(self._windows.items()):
            if not bitmap >> number & 1:
                continue
            if command == _CLW:
                window.clear()
            elif command == _DLW:
                del self._windows[number]
            else:
                window.is_visible = not window.is_visible if command == _TGW else command == _DSW

    def _character(self, code: bytes) -> str:
        if code[0] == EXT1:
            return _G2_AND_G3.get(code[1], _UNKNOWN_CHARACTER)
        if code[0] != P16:
            return "♪" if code[0] == 0x7F else chr(code[0])  # G0 is ASCII, and G1 is Latin-1
        text = code[1:].decode(self._codepage, errors="replace").lstrip("\0")
        if len(text) != 1:  # the code page has one byte a character, so it was meant for a file
            text = chr(int.from_bytes(code[1:]))
        is_printable = len(text) == 1 and unicodedata.category(text) not in ("Cc", "Cs", "Zl", "Zp")
        return text if is_printable else _UNKNOWN_CHARACTER
