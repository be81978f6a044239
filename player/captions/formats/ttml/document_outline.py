"""Indexes a TTML document in one quick pass: where its elements are, and when each cue shows."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from xml.parsers import expat

from player.captions.cues import FOREVER
from player.captions.formats.ttml.time_expressions import time_parser
from player.captions.parsing.cue_index import MOST_CUES
from player.captions.parsing.problems import Problems

TT = "http://www.w3.org/ns/ttml"
# An attribute that this module adds to a child of a `seq` container. It gives the time from the
# parent's begin to the child's sync base, which depends on siblings that an excerpt leaves out.
SHIFT = "_shift"

_BODY, _DIV, _P, _SET, _IMAGE, _INITIAL, _SPAN, _BREAK = (
    f"{TT}}}{name}" for name in ("body", "div", "p", "set", "image", "initial", "span", "br")
)
_TIMED = frozenset((_BODY, _DIV, _P, _SET, _IMAGE, _SPAN, _BREAK))
_DEFINITIONS = ("}style", "}region", "}image", "}data")
_XML_ID = "http://www.w3.org/XML/1998/namespace}id"
_TAG = re.compile(rb"""<([^\s/>]*)(?:[^>"']|"[^"]*"|'[^']*')*+>""")
_REFERENCES = re.compile(rb"""\s(?:style|region)\s*=\s*["']([^"']*)""")
_DEEPEST = 48
_SLACK = 1  # milliseconds added to a cue's end; ttconv decides the exact time
_OPEN = -1


@dataclass(slots=True)
class _OpenElement:
    """An element whose end tag is still to come. Its times count from the document's start."""

    name: str
    node: int
    begin: float
    end: float
    content_end: float  # the latest end among its children so far
    is_sequence: bool = False
    states_end: bool = False


class DocumentOutline:
    """Checks a document's XML and limits, and can then cut out the elements that a cue needs.

    Each element is a node, and nodes are numbered in document order. A paragraph, image, animation
    or definition is a leaf, which is copied with all its content. Of any other node, only the start
    and end tags are copied.
    """

    def __init__(self, data: bytes, problems: Problems) -> None:
        self.cues = array("q")  # four numbers for each cue: offset, start, end and node
        self.definitions: dict[str, int] = {}
        self._data, self._problems = data, problems
        self._offsets, self._parents = array("i"), array("i")
        self._end_tags = array("i")  # the offset of a leaf's end tag, or _OPEN
        self._shifts: dict[int, float] = {}
        self._companions: dict[int, list[int]] = {}  # by node, its <set> and <initial> leaves
        self._open: list[_OpenElement] = []
        self._leaf: _OpenElement | None = None
        self._shown = [0.0, 0.0]  # when the current leaf's content begins and ends
        self._unreadable_depth = _DEEPEST  # of the outermost open element with unreadable times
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

    def markup(self, node: int) -> memoryview:
        """Return the whole XML of a leaf, or the start tag of any other node."""
        start = self._offsets[node]
        end = self._tag(start).end()
        if self._end_tags[node] != _OPEN and self._data[end - 2 : end] != b"/>":
            end = self._tag(self._end_tags[node]).end()
        return memoryview(self._data)[start:end]

    def with_dependencies(self, nodes: Iterable[int]) -> Iterator[int]:
        """Yield these nodes, and the ancestors, animations, regions and styles they depend on."""
        waiting, seen = [0, *nodes], set()
        while waiting:
            if (node := waiting.pop()) not in seen:
                seen.add(node)
                yield node
                names = b" ".join(_REFERENCES.findall(self.markup(node))).decode().split()
                waiting += [self.definitions[name] for name in names if name in self.definitions]
                waiting += [self._parents[node], *self._companions.get(node, ())]

    def document_of(self, nodes: Iterable[int]) -> bytes:
        """Return a document that holds only these nodes."""
        parts: list[bytes | memoryview] = []
        unclosed: list[tuple[int, bytes]] = []
        for node in sorted(nodes):
            while unclosed and unclosed[-1][0] != self._parents[node]:
                parts.append(unclosed.pop()[1])
            tag, markup = self._tag(self._offsets[node]), self.markup(node)
            shift = f' {SHIFT}="{self._shifts[node]}"' if node in self._shifts else ""
            parts += [b"<", tag[1], shift.encode(), markup[1 + len(tag[1]) :]]
            if self._end_tags[node] == _OPEN and not tag[0].endswith(b"/>"):
                unclosed.append((node, b"</%b>" % tag[1]))
        return b"".join([*parts, *(end_tag for _, end_tag in reversed(unclosed))])

    def _tag(self, offset: int) -> re.Match[bytes]:
        tag = _TAG.match(self._data, offset)
        assert tag  # expat has already parsed a tag here
        return tag

    def _doctype(self, name: str, system: str | None, public: str | None, subset: int) -> None:
        if subset or system:
            raise self._problems.refusal(
                "XML entities and document types are not allowed; remove the DOCTYPE"
            )

    def _root(self, name: str, attributes: dict[str, str]) -> None:
        if name != TT + "}tt":
            raise self._problems.refusal(
                f'this XML is not TTML; its root must be <tt xmlns="{TT}">'
            )
        self.milliseconds = time_parser({"{" + key: value for key, value in attributes.items()})
        self._open.append(_OpenElement(name, self._new_node(0), 0, FOREVER, 0))
        self._parser.StartElementHandler = self._start

    def _new_node(self, parent: int) -> int:
        self._offsets.append(self._parser.CurrentByteIndex)
        self._parents.append(parent)
        self._end_tags.append(_OPEN)
        return len(self._offsets) - 1

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self._open) >= _DEEPEST:
            raise self._problems.refusal(f"its elements nest over {_DEEPEST} deep; flatten them")
        parent = self._open[-1]
        sync_base = parent.content_end if parent.is_sequence else parent.begin
        node = parent.node if self._leaf else self._new_node(parent.node)
        element = _OpenElement(name, node, sync_base, parent.end, sync_base)
        if attributes:
            self._read_times(element, attributes)
        self._open.append(element)
        has_image = name == _IMAGE or (
            name == _DIV and any(key.endswith("}backgroundImage") for key in attributes)
        )
        if has_image or (name in (_BREAK, _SET) and not parent.is_sequence):
            element.content_end = FOREVER
        if not self._leaf:
            if sync_base != parent.begin:
                self._shifts[node] = sync_base - parent.begin
            self._classify(element, parent, attributes.get(_XML_ID) or attributes.get("id"))
        if has_image and self._leaf:
            self._note_content(element)
        elif has_image:
            self._add_cue(node, element.begin, element.end)

    def _read_times(self, element: _OpenElement, attributes: dict[str, str]) -> None:
        sync_base = element.begin
        try:
            if "begin" in attributes:
                element.begin = element.content_end = sync_base + self.milliseconds(
                    attributes["begin"]
                )
            for key, origin in ("end", sync_base), ("dur", element.begin):
                if key in attributes:
                    element.end = min(element.end, origin + self.milliseconds(attributes[key]))
                    element.states_end = True
        except (ValueError, ArithmeticError):
            self._unreadable_depth = min(self._unreadable_depth, len(self._open))
        element.is_sequence = attributes.get("timeContainer") == "seq"

    def _classify(
        self, element: _OpenElement, parent: _OpenElement, identifier: str | None
    ) -> None:
        name = element.name
        if name in (_SET, _INITIAL):
            self._companions.setdefault(parent.node if name == _SET else 0, []).append(element.node)
        elif not _is_cue(element, parent):
            if not (identifier and name.endswith(_DEFINITIONS)):
                return
            self.definitions.setdefault(identifier, element.node)
        self._leaf, self._shown = element, [FOREVER, 0]

    def _text(self, text: str) -> None:
        element = self._open[-1]
        if text.isspace():
            return
        if self._leaf and not element.is_sequence:
            element.content_end = FOREVER
            self._note_content(element)
        elif element.name in (_BODY, _DIV):
            offset = self._offsets[element.node]
            self._problems.skip_line(self._data, offset, "its text is not in a <p>")

    def _note_content(self, element: _OpenElement) -> None:
        self._shown = [min(self._shown[0], element.begin), max(self._shown[1], element.end)]

    def _end(self, name: str) -> None:
        element = self._open.pop()
        if not self._open:
            return
        parent = self._open[-1]
        if name in _TIMED:
            end = element.end if element.states_end else element.content_end
            parent.content_end = max(parent.content_end, min(end, FOREVER))
        if element is self._leaf:
            self._leaf = None
            self._end_tags[element.node] = self._parser.CurrentByteIndex
            if _is_cue(element, parent):
                self._add_cue(element.node, *self._shown)
        if not self._leaf and len(self._open) <= self._unreadable_depth:
            self._unreadable_depth = _DEEPEST

    def _add_cue(self, node: int, begin: float, end: float) -> None:
        times = (int(begin), int(min(end, FOREVER)) + (end > begin) * _SLACK)
        if self._unreadable_depth < _DEEPEST:
            times = (0, -1)
        elif begin >= FOREVER:
            times = (0, 0)  # it has nothing to show, or an earlier sibling never ends
        self.cues.extend((self._offsets[node], *times, node))
        if len(self.cues) > 4 * MOST_CUES:
            raise self._problems.refusal(f"it has more than {MOST_CUES:,} cues; split the file")


def _is_cue(element: _OpenElement, parent: _OpenElement) -> bool:
    return element.name == _P or (element.name == _IMAGE and parent.name in (_BODY, _DIV))
