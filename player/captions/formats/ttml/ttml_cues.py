"""Converts ttconv's intermediate synchronic documents (ISDs) into cues."""

from __future__ import annotations

import logging
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import groupby
from typing import Any
from xml.etree.ElementTree import ElementTree

from ttconv import model
from ttconv.imsc import reader
from ttconv.isd import ISD
from ttconv.style_properties import StyleProperties as Style

from player.captions.cues import (
    FOREVER,
    LINE_HEIGHT,
    ActiveCues,
    Area,
    Cue,
    CuePosition,
    ImageCue,
    TextRun,
    TextStyle,
    make_cues,
)
from player.captions.formats.ttml.normalising import IMAGE_MARK, NormalisedDocument
from player.captions.formats.ttml.region_geometry import RegionGeometry
from player.captions.parsing.css import colour_of
from player.model.drawlist import Colour

logging.getLogger("ttconv").addHandler(logging.NullHandler())  # else it prints to stderr

_NORMAL_LINE_HEIGHT = 1.25  # a multiple of the font size
_MONO_SIZE = 0.93  # libass sizes by the line, and monospace faces have lines of about 1.16
_SIDES = {"start": 0.0, "before": 0.0, "center": 0.5, "end": 1.0, "after": 1.0}
_SUBTITLE_AREA = Area(0.1, 0.8, 0.8, 0.15)
_EMBEDDINGS = {  # the Unicode controls for each, left-to-right and then right-to-left
    "embed": "\u202a\u202b",
    "bidiOverride": "\u202d\u202e",
}


class Excerpt:
    """The timeline of a small document that holds only the cues which are due.

    By the standard, text in a document with no regions goes at the top left. This shows it at the
    bottom like a subtitle, as other players do.
    """

    def __init__(self, normalised: NormalisedDocument, images: Sequence[bytes | None]) -> None:
        self._has_layout, self._has_pixels = normalised.has_layout, normalised.has_pixels
        self._images = images
        self._document = reader.to_model(ElementTree(normalised.root))
        self._geometry = RegionGeometry(self._document)
        self._significant = ISD.significant_times(self._document)
        self._changes = [round(time * 1000) for time in self._significant]

    def at(self, time: int) -> ActiveCues:
        past = bisect_right(self._changes, time)
        end = self._changes[past] if past < len(self._changes) else FOREVER
        if not past:
            return ActiveCues((), -FOREVER, end)
        exact: Fraction = self._significant[past - 1]
        snapshot = ISD.from_model(self._document, exact, self._significant)
        cues = tuple(cue for region in snapshot.iter_regions() for cue in self._cues(region))
        return ActiveCues(cues, self._changes[past - 1], end)

    def _cues(self, region: Any) -> list[Cue | ImageCue]:
        unit = (_NORMAL_LINE_HEIGHT if self._has_layout else 1) / 100 / LINE_HEIGHT
        opacity = min(max(region.get_style(Style.Opacity), 0.0), 1.0)
        images: list[ImageCue] = []
        lines: list[tuple[CuePosition, list[TextRun]]] = []
        not_drawn = set()
        for paragraph in (node for node in region.dfs_iterator() if isinstance(node, model.P)):
            if (background := _inherited_background(paragraph)) and self._has_layout:
                not_drawn.add("a paragraph's background beyond its text")
            line = list(_runs(paragraph, unit, background))
            mark = next((span for span in line if span.text.startswith(IMAGE_MARK)), None)
            if not mark:
                lines.append((self._place(region, paragraph), line))
            elif (png := self._images[int(mark.text[1:])]) and mark.style.colour.alpha:
                images.append(self._image_cue(png, region))
        cues: list[Cue] = []
        # Paragraphs with the same position share a cue, unless they use multiRowAlign.
        for _, group in groupby(lines, lambda it: it[0] if it[0].row_align is None else id(it)):
            runs: list[TextRun] = []
            for place, line in group:  # noqa: B007 - the whole group has one place
                if runs and line:
                    runs.append(TextRun("\n", line[0].style))
                runs += line
            cues += make_cues((_faded(span, opacity) for span in runs), place, not_drawn)
        # The first cue keeps its place, so at the bottom the last paragraph must come first.
        cues = cues[::-1] if cues and cues[0].place.anchor == 1 else cues
        if cues and (background := _background(region)):
            region_background = (
                self._geometry.area(region),
                background._replace(alpha=background.alpha * opacity),
            )
            if region.get_style(Style.ShowBackground).name == "always":
                not_drawn.add("the backgrounds of empty regions")
            cues[0] = cues[0]._replace(
                region_background=region_background, not_drawn=cues[0].not_drawn | not_drawn
            )
        return [*images, *cues]

    def _image_cue(self, png: bytes, region: Any) -> ImageCue:
        """Place an image. If the root container has a size in pixels, the image uses those."""
        area = self._geometry.area(region) if self._has_layout else _SUBTITLE_AREA
        image = ImageCue(png, area, True, self._geometry.shape)
        if not (self._has_layout and self._has_pixels):
            return image
        (width, height), root = image.size, self._geometry.pixels
        width_share = min(width / root.width, area.width)
        area = area._replace(width=width_share, height=min(height / root.height, area.height))
        return image._replace(area=area, keeps_aspect=False)

    def _place(self, region: Any, paragraph: Any) -> CuePosition:
        runs = (node for node in paragraph.dfs_iterator() if isinstance(node, model.Span))
        place = CuePosition(
            wraps=any(span.get_style(Style.WrapOption).name == "wrap" for span in runs),
            row_align=_side(paragraph, Style.MultiRowAlign),
        )
        if not self._has_layout:
            return place
        left, top, width, height = self._geometry.content_area(region)
        anchor = _SIDES[region.get_style(Style.DisplayAlign).name]
        return place._replace(
            left=left,
            right=min(left + width, 1.0),
            align=_side(paragraph, Style.TextAlign) or 0.0,
            y=top + height * anchor,
            anchor=anchor,
            sized_to_picture=True,
            root_aspect=self._geometry.shape,
        )


def _side(paragraph: Any, style: Any) -> float | None:
    side = _SIDES.get(paragraph.get_style(style).name)
    return 1 - side if side is not None and _is_right_to_left(paragraph) else side


def _faded(span: TextRun, opacity: float) -> TextRun:
    colour, background = span.style.colour, span.style.background
    colour = colour._replace(alpha=colour.alpha * opacity)
    background = background and background._replace(alpha=background.alpha * opacity)
    return span._replace(style=span.style._replace(colour=colour, background=background))


def _is_right_to_left(element: Any) -> bool:
    return bool(element.get_style(Style.Direction).name == "rtl")


def _background(element: Any) -> Colour | None:
    colour = element.get_style(Style.BackgroundColor)
    return colour_of(*colour.components) if colour and colour.components[3] else None


def _inherited_background(element: Any) -> Colour | None:
    """Return the nearest ancestor's background. It is drawn only behind the text itself."""
    if isinstance(element, ISD.Region):
        return None
    return _background(element) or _inherited_background(element.parent())


def _runs(element: Any, unit: float, background: Colour | None) -> Iterator[TextRun]:
    background = _background(element) or background
    size = element.get_style(Style.FontSize)
    style = TextStyle(size=size.value * unit if size else 1.0, background=background)
    if isinstance(element, model.Span):
        style = _span_style(element, style)
    bidi = element.get_style(Style.UnicodeBidi)
    controls = _EMBEDDINGS.get(bidi.name) if bidi else None
    if controls:
        yield TextRun(controls[_is_right_to_left(element)], style)
    elif isinstance(element, model.P) and _is_right_to_left(element):
        yield TextRun("\u200f", style)
    for child in element:
        if isinstance(child, model.Text):
            yield TextRun(child.get_text(), style)
        elif isinstance(child, model.Br):
            yield TextRun("\n", style)
        else:
            yield from _runs(child, unit, background)
    if controls:
        yield TextRun("\u202c", style)


def _span_style(span: Any, style: TextStyle) -> TextStyle:
    decoration = span.get_style(Style.TextDecoration)
    family = span.get_style(Style.FontFamily)[0]
    style = style._replace(
        bold=span.get_style(Style.FontWeight).name == "bold",
        italic=span.get_style(Style.FontStyle).name != "normal",
        underline=bool(decoration.underline),
        strike=bool(decoration.line_through),
        mono=getattr(family, "name", "").startswith("monospace"),
        colour=colour_of(*span.get_style(Style.Color).components),
    )
    style = style._replace(size=style.size * _MONO_SIZE) if style.mono else style
    if span.get_style(Style.Visibility).name == "hidden":
        return style._replace(colour=style.colour._replace(alpha=0.0), background=None)
    return style
