"""Cues from ttconv's snapshots of a TTML document."""

from __future__ import annotations

import logging
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache
from itertools import groupby
from typing import Any
from xml.etree.ElementTree import Element, ElementTree

from ttconv import model
from ttconv.imsc import attributes, reader
from ttconv.isd import ISD
from ttconv.style_properties import StyleProperties as Style

from player.captions.cues import FOREVER, LINE_HEIGHT, Cue, Look, Moment, Place, Span, make_cues
from player.captions.parsing.css import colour_of
from player.model.drawlist import Colour

logging.getLogger("ttconv").addHandler(logging.NullHandler())  # else it prints to stderr

_CLOCK = re.compile(r"\s*(\d{1,6}):([0-5]\d):([0-5]\d)(?:[.,](\d{1,20}))?\s*", re.ASCII)
_XML_ID = "{http://www.w3.org/XML/1998/namespace}id"
_ENDLESS = f"{FOREVER}ms"
_NORMAL_LINE_HEIGHT = 1.25  # of the font size
_EMBEDDINGS = {  # Unicode's controls for them, left-to-right and right-to-left
    "embed": "\u202a\u202b",
    "bidiOverride": "\u202d\u202e",
}


def time_parser(root_attributes: dict[str, str]) -> Callable[[str], float]:
    """A function from this document's time expressions to milliseconds."""
    root = Element("tt", root_attributes)

    def parse(expression: str) -> float:
        if clock := _CLOCK.fullmatch(expression):  # many times quicker than ttconv's fractions
            seconds = (int(clock[1]) * 60 + int(clock[2])) * 60 + int(clock[3])
            return seconds * 1000 + float(f"0.{clock[4] or 0}") * 1000
        time = attributes.parse_time_expression(context(), expression.strip()[:40], False)
        return float(time * 1000)

    @cache
    def context() -> Any:
        return attributes.TemporalAttributeParsingContext(
            frame_rate=attributes.FrameRateAttribute.extract(root),
            tick_rate=attributes.TickRateAttribute.extract(root),
        )

    return parse


class Excerpt:
    """A timeline over a small document."""

    def __init__(self, root: Element) -> None:
        self._has_layout = root.find(".//{*}region") is not None
        _tidy(root)
        self._document = reader.to_model(ElementTree(root))
        self._significant = ISD.significant_times(self._document)
        self._changes = [round(time * 1000) for time in self._significant]

    def at(self, time: int) -> Moment:
        past = bisect_right(self._changes, time)
        end = self._changes[past] if past < len(self._changes) else FOREVER
        if not past:
            return Moment((), -FOREVER, end)
        exact: Fraction = self._significant[past - 1]
        snapshot = ISD.from_model(self._document, exact, self._significant)
        cues = tuple(cue for region in snapshot.iter_regions() for cue in self._cues(region))
        return Moment(cues, self._changes[past - 1], end)

    def _cues(self, region: Any) -> list[Cue]:
        # Without regions the text would go top left; every player shows it as a subtitle instead.
        place = _place(region) if self._has_layout else Place()
        unit = (_NORMAL_LINE_HEIGHT if self._has_layout else 1) / 100 / LINE_HEIGHT
        paragraphs = (node for node in region.dfs_iterator() if isinstance(node, model.P))
        cues: list[Cue] = []
        for align, group in groupby(paragraphs, _alignment if self._has_layout else lambda _: 0.5):
            spans: list[Span] = []
            for paragraph in group:
                line = list(_spans(paragraph, unit, _inherited_background(paragraph)))
                if spans and line:
                    spans.append(Span("\n", line[0].look))
                spans += line
            cues += make_cues(spans, place._replace(align=align))
        return cues[::-1] if place.anchor == 1 else cues  # later cues give way to earlier ones


def _tidy(root: Element) -> None:
    """Spell times as ttconv expects, and drop the unused regions that would slow it down."""
    used = set()
    all_parallel = root.find(".//*[@timeContainer='seq']") is None
    for element in root.iter():
        used.add(element.get("region"))
        for name in ("begin", "end", "dur"):
            if value := element.get(name):
                value = value.strip().replace(",", ".")
                element.set(name, "0" + value if value[1:2] == ":" else value)
        # ttconv 1.2 ends such a container early by the amount of its own `begin`.
        if (
            all_parallel
            and len(element)
            and {"begin", "end", "dur"} & {*element.keys()} == {"begin"}
        ):
            element.set("dur", _ENDLESS)
    for layout in root.iterfind("{*}head/{*}layout"):
        layout[:] = [region for region in layout if region.get(_XML_ID) in used]


def _place(region: Any) -> Place:
    origin, extent = region.get_style(Style.Origin), region.get_style(Style.Extent)
    left, top, width, height = (
        min(max(length.value / 100, 0.0), 1.0)
        for length in (origin.x, origin.y, extent.width, extent.height)
    )
    anchor = {"before": 0.0, "center": 0.5}.get(region.get_style(Style.DisplayAlign).name, 1.0)
    right = min(left + width, 1.0)
    return Place(left, right, y=top + height * anchor, anchor=anchor, sized_to_picture=True)


def _alignment(paragraph: Any) -> float:
    align = {"start": 0.0, "end": 1.0}.get(paragraph.get_style(Style.TextAlign).name, 0.5)
    return 1 - align if _is_right_to_left(paragraph) else align


def _is_right_to_left(element: Any) -> bool:
    return bool(element.get_style(Style.Direction).name == "rtl")


def _background(element: Any) -> Colour | None:
    colour = element.get_style(Style.BackgroundColor)
    return colour_of(*colour.components) if colour and colour.components[3] else None


def _inherited_background(element: Any) -> Colour | None:
    """A region's or a division's background goes behind the text, not over its whole area."""
    return (
        None if element is None else _background(element) or _inherited_background(element.parent())
    )


def _spans(element: Any, unit: float, background: Colour | None) -> Iterator[Span]:
    background = _background(element) or background
    size = element.get_style(Style.FontSize)
    look = Look(size=size.value * unit if size else 1.0, background=background)
    if isinstance(element, model.Span):
        look = _span_look(element, look)
    bidi = element.get_style(Style.UnicodeBidi)
    controls = _EMBEDDINGS.get(bidi.name) if bidi else None
    if controls:
        yield Span(controls[_is_right_to_left(element)], look)
    elif isinstance(element, model.P) and _is_right_to_left(element):
        yield Span("\u200f", look)
    for child in element:
        if isinstance(child, model.Text):
            yield Span(child.get_text(), look)
        elif isinstance(child, model.Br):
            yield Span("\n", look)
        elif not isinstance(child, model.Rp):
            yield from _spans(child, unit, background)
    if controls:
        yield Span("\u202c", look)


def _span_look(span: Any, look: Look) -> Look:
    decoration = span.get_style(Style.TextDecoration)
    family = span.get_style(Style.FontFamily)[0]
    look = look._replace(
        bold=span.get_style(Style.FontWeight).name == "bold",
        italic=span.get_style(Style.FontStyle).name != "normal",
        underline=bool(decoration.underline),
        strike=bool(decoration.line_through),
        mono=getattr(family, "name", "").startswith("monospace"),
        colour=colour_of(*span.get_style(Style.Color).components),
    )
    if span.get_style(Style.Visibility).name == "hidden":
        return look._replace(colour=look.colour._replace(alpha=0.0), background=None)
    return look
