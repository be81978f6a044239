"""Reads a TTML document as a timeline.

ttconv resolves timing and styles. It is given only the cues that are due and the elements they
refer to, so a cue costs the same in a file of any length.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from xml.etree import ElementTree

import numpy as np

from player.captions.cues import LONGEST_MARKUP, ActiveCues
from player.captions.formats.ttml.document_outline import TT, DocumentOutline
from player.captions.formats.ttml.image_sources import ImageSources
from player.captions.formats.ttml.normalising import NormalisedDocument
from player.captions.formats.ttml.ttml_cues import Excerpt
from player.captions.parsing.cue_index import CueIndex
from player.captions.parsing.problems import Problems

_DRAFT = re.compile(rb"http://www\.w3\.org/200[4-6]/\d\d/ttaf1")
_DRAFT_STYLING = re.compile(rb"(%b#styl)e(?=[\"'])" % re.escape(TT.encode()))
_DECLARATION = re.compile(rb"\s*<\?xml[^>]*>")
_MOST_TAGS = 1_000_000
_MOST_PARAGRAPHS_AT_ONCE = 128
_LARGEST_EXCERPT = 4 * LONGEST_MARKUP


class TtmlFile:
    """Builds an `Excerpt` of the cues that are due. If their styles fail, it shows plain text."""

    def __init__(self, data: bytes, problems: Problems, images: ImageSources) -> None:
        # The text is UTF-8 by now, whatever it declares.
        if declaration := _DECLARATION.match(data):
            data = b"\n" * declaration[0].count(b"\n") + data[declaration.end() :]
        self._data = data = _DRAFT_STYLING.sub(rb"\1ing", _DRAFT.sub(TT.encode(), data))
        self._problems = problems
        if data.count(b"<") > _MOST_TAGS:
            raise problems.refusal(f"it has more than {_MOST_TAGS:,} tags; split the file")
        self._outline = DocumentOutline(data, problems)
        table = np.frombuffer(self._outline.cues, np.int64).reshape(-1, 4)
        self.index = CueIndex(data, [table[:, :3]], problems)
        self._nodes = table[:, 3]
        self._find_image = partial(images.find, self._outline)
        self._rows: list[int] = []
        self._excerpts: dict[bool, Excerpt] = {}  # for `_rows`, with styles and without

    def at(self, time: int) -> ActiveCues:
        rows, start, end = self.index.due(time, _MOST_PARAGRAPHS_AT_ONCE)
        if rows != self._rows:
            self._rows, self._excerpts = rows, {}
        for styled in (True, False) if rows else ():
            try:
                if styled not in self._excerpts:
                    self._excerpts[styled] = self._excerpt(rows, styled)
                active = self._excerpts[styled].at(time)
            except MemoryError:
                raise
            except Exception:  # ttconv has no error class for a document that it cannot take
                continue
            if not styled:
                self._problems.not_drawn(["styles that do not fit together"])
            return ActiveCues(active.cues, max(active.start, start), min(active.end, end))
        if rows:
            self._skipper(rows[-1])("it is not valid TTML")
        return ActiveCues((), start, end)

    def _excerpt(self, rows: list[int], styled: bool) -> Excerpt:
        outline, skip = self._outline, self._skipper(rows[-1])
        cues, room = [], LONGEST_MARKUP
        for row in rows:
            if (size := len(outline.markup(node := int(self._nodes[row])))) <= room:
                cues.append(node)
                room -= size
            else:
                self._skipper(row)("it is too long")
        nodes, room = [], _LARGEST_EXCERPT
        for node in outline.with_dependencies(cues):
            nodes.append(node)
            if (room := room - len(outline.markup(node))) < 0:
                skip("its styles, regions and animations are too long")
                nodes = []
                break
        root = ElementTree.fromstring(outline.document_of(nodes) or f'<tt xmlns="{TT}"/>')
        normalised = NormalisedDocument(root, outline.milliseconds, styled)
        self._problems.not_drawn(normalised.not_drawn)
        return Excerpt(normalised, [self._find_image(source, skip) for source in normalised.images])

    def _skipper(self, row: int) -> Callable[[str], None]:
        return partial(self._problems.skip_line, self._data, int(self.index.offsets[row]))
