"""TTML and IMSC text. One quick pass finds each paragraph and its times; ttconv, which works
out timing and styles, is then given the document with only the paragraphs that are due."""

from __future__ import annotations

import re
from array import array
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np

from player.captions.cues import FOREVER, LONGEST_MARKUP, Moment
from player.captions.formats.ttml_cues import Excerpt, time_parser
from player.captions.parsing.cue_index import MOST_CUES, CueIndex
from player.captions.parsing.problems import Problems

_TT = "http://www.w3.org/ns/ttml"
_DRAFT = re.compile(rb"http://www\.w3\.org/2006/(?:10|04)/ttaf1")
_DECLARATION = re.compile(rb"\s*<\?xml[^>]*>")
_END_TAG = re.compile(rb"</(?:[\w.-]+:)?(p|div)\s*>")
_DEEPEST = 48
_MOST_TAGS = 1_000_000
_LARGEST_SKELETON = 1 << 20
_MOST_SKELETON_TAGS = 20_000
_MOST_PARAGRAPHS_AT_ONCE = 128
_SLACK = 1  # milliseconds: the index may round outward, as ttconv has the last word


class TtmlFile:
    def __init__(self, data: bytes, problems: Problems) -> None:
        # The text is UTF-8 by now, whatever it declares.
        if declaration := _DECLARATION.match(data):
            data = b"\n" * declaration[0].count(b"\n") + data[declaration.end() :]
        self._data = data = _DRAFT.sub(_TT.encode(), data)
        self._problems = problems
        if data.count(b"<") > _MOST_TAGS:
            raise problems.refusal(f"it has more than {_MOST_TAGS:,} tags; split the file")
        scan = _Scan(data, problems)
        table = np.frombuffer(scan.paragraphs, np.int64).reshape(-1, 4)
        self.index = CueIndex(data, [table[:, :3]], problems)
        self._stops = table[:, 3].copy()
        if scan.has_sequences:
            self.index.first, self.index.last = 0, FOREVER

        # The document without those paragraphs, and where each of them belongs in it.
        sizes = self._stops - self.index.offsets
        self._slots = self._stops - np.cumsum(sizes)
        skeleton, position = bytearray(), 0
        for start, stop in zip(self.index.offsets, self._stops, strict=True):
            skeleton += data[position:start]
            position = stop
        self._skeleton = bytes(skeleton) + data[position:]
        if (
            len(self._skeleton) > _LARGEST_SKELETON
            or self._skeleton.count(b"<") > _MOST_SKELETON_TAGS
        ):
            raise problems.refusal(
                "its styles, regions, images and sequential parts are over the limit of 1 MiB or "
                f"{_MOST_SKELETON_TAGS:,} tags; use text paragraphs with a begin and an end"
            )
        self._rows: list[int] | None = None
        self._excerpt: Excerpt | None = None

    def at(self, time: int) -> Moment:
        rows, start, end = self.index.due(time, _MOST_PARAGRAPHS_AT_ONCE)
        try:
            if rows != self._rows:
                self._rows, self._excerpt = rows, None
                self._excerpt = Excerpt(ElementTree.fromstring(self._splice(sorted(rows))))
            moment = self._excerpt.at(time) if self._excerpt else Moment((), start, end)
        except Exception:  # ttconv has no error class of its own for a document it cannot take
            offset = int(self.index.offsets[rows[-1]]) if rows else 0
            self._problems.skip_line(self._data, offset, "its styles or timing are not valid TTML")
            self._excerpt = None
            return Moment((), start, end)
        return Moment(moment.cues, max(moment.start, start), min(moment.end, end))

    def _splice(self, rows: list[int]) -> bytes:
        parts, position, room = [], 0, LONGEST_MARKUP
        for row in rows:
            paragraph = self._data[self.index.offsets[row] : self._stops[row]]
            if len(paragraph) <= room:
                parts += [self._skeleton[position : self._slots[row]], paragraph]
                position, room = self._slots[row], room - len(paragraph)
            else:
                self._problems.skip_line(self._data, self.index.offsets[row], "it is too long")
        return b"".join([*parts, self._skeleton[position:]])


@dataclass(slots=True)
class _Open:
    """An element being read. Its times are from the start of the document."""

    offset: int
    begin: float
    end: float
    sequential: bool  # it or an ancestor times its children one after another
    paragraphs_before: int


class _Scan:
    """Checks the XML and its limits, and lists the paragraphs whose times stand alone."""

    def __init__(self, data: bytes, problems: Problems) -> None:
        self.paragraphs = array("q")  # for each: offset, start, end, and the offset after it
        self.has_sequences = False
        self._data, self._problems = data, problems
        self._open: list[_Open] = []
        self._paragraph: _Open | None = None
        self._text_times = [0.0, 0.0]  # the earliest and latest that the paragraph has text
        self._unreadable = False
        self._parser = parser = expat.ParserCreate("utf-8", "}")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler = self._root
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text
        try:
            parser.Parse(data, True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise problems.refusal(f"line {error.lineno}: bad XML ({cause}); correct it") from None
        finally:
            del self._parser  # its handlers refer back to this object

    def _doctype(self, name: str, system: str | None, public: str | None, subset: int) -> None:
        if subset or system:
            raise self._problems.refusal(
                "XML entities and document types are not allowed; remove the DOCTYPE"
            )

    def _root(self, name: str, attributes: dict[str, str]) -> None:
        if name != _TT + "}tt":
            raise self._problems.refusal(
                f'this XML is not TTML; its root must be <tt xmlns="{_TT}">'
            )
        self._milliseconds = time_parser({"{" + key: value for key, value in attributes.items()})
        self._open.append(_Open(0, 0, FOREVER, False, 0))
        self._parser.StartElementHandler = self._start

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self._open) >= _DEEPEST:
            raise self._problems.refusal(f"its elements nest over {_DEEPEST} deep; flatten them")
        parent = self._open[-1]
        begin, end, sequential = parent.begin, parent.end, parent.sequential
        is_paragraph = name == _TT + "}p" and not (self._paragraph or sequential)
        if is_paragraph:
            self._text_times, self._unreadable = [FOREVER, 0], False
        if attributes and not sequential:
            try:
                if "begin" in attributes:
                    begin += self._milliseconds(attributes["begin"])
                if "end" in attributes:
                    end = min(end, parent.begin + self._milliseconds(attributes["end"]))
                if "dur" in attributes:
                    end = min(end, begin + self._milliseconds(attributes["dur"]))
            except (ValueError, ArithmeticError):
                self._unreadable = True
            if attributes.get("timeContainer") == "seq":
                sequential = self.has_sequences = True
        element = _Open(self._parser.CurrentByteIndex, begin, end, sequential, len(self.paragraphs))
        self._open.append(element)
        if is_paragraph:
            self._paragraph = element

    def _text(self, text: str) -> None:
        if self._paragraph and not text.isspace():
            element, times = self._open[-1], self._text_times
            times[:] = min(times[0], element.begin), max(times[1], element.end)

    def _end(self, name: str) -> None:
        element = self._open.pop()
        is_paragraph = element is self._paragraph
        if is_paragraph:
            self._paragraph = None
        elif self._paragraph or name != _TT + "}div":
            return
        tag = _END_TAG.match(self._data, self._parser.CurrentByteIndex)
        if not tag or (tag[1] == b"p") != is_paragraph:
            return  # an empty element
        stop = tag.end()
        while self._data[stop : stop + 1].isspace():
            stop += 1
        if is_paragraph:
            self.paragraphs.extend((element.offset, *self._paragraph_times(), stop))
            if len(self.paragraphs) > 4 * MOST_CUES:
                raise self._problems.refusal(f"it has more than {MOST_CUES:,} cues; split the file")
        elif len(self.paragraphs) == element.paragraphs_before + 4 and not self.has_sequences:
            # A division with a single paragraph comes and goes with it.
            self.paragraphs[-4], self.paragraphs[-1] = element.offset, stop

    def _paragraph_times(self) -> tuple[int, int]:
        begin, end = self._text_times
        if self._unreadable:
            return 0, -1
        if begin >= FOREVER:
            return 0, 0  # it has no text
        return int(begin), int(min(end, FOREVER)) + (_SLACK if end > begin else 0)
