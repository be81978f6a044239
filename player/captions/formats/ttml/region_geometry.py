"""Computes where a TTML region is, in fractions of the root container."""

from __future__ import annotations

from typing import Any

from ttconv.style_properties import StyleProperties as Style

from player.captions.cues import Area

_USUAL_SHAPE = 16 / 9


class RegionGeometry:
    """Resolves the origin, extent, position and padding of a document's regions.

    It removes `tts:position` from the document and applies it here, because ttconv 1.2 ignores the
    region's own size when the position is measured from the right or the bottom.
    """

    def __init__(self, document: Any) -> None:
        self.shape = float(document.get_display_aspect_ratio() or 0)
        self.pixels, self._cells = document.get_px_resolution(), document.get_cell_resolution()
        self._positions = {}
        for region in document.iter_regions():
            self._positions[region.get_id()] = region.get_style(Style.Position)
            region.set_style(Style.Position, None)

    def area(self, region: Any) -> Area:
        origin, extent = region.get_style(Style.Origin), region.get_style(Style.Extent)
        width, height = self._share(extent.width, True), self._share(extent.height, False)
        left, top = self._share(origin.x, True), self._share(origin.y, False)
        if position := self._positions.get(region.get_id()):
            left = self._share(position.h_offset, True, 1 - width)
            top = self._share(position.v_offset, False, 1 - height)
            left = 1 - width - left if position.h_edge.name == "right" else left
            top = 1 - height - top if position.v_edge.name == "bottom" else top
        return Area(*(min(max(share, 0.0), 1.0) for share in (left, top, width, height)))

    def content_area(self, region: Any) -> Area:
        left, top, width, height = self.area(region)
        padding, mode = region.get_style(Style.Padding), region.get_style(Style.WritingMode).name
        if mode in ("tbrl", "tblr"):
            return Area(left, top, width, height)
        start, end = (self._share(side, True) for side in (padding.start, padding.end))
        before, after = (self._share(side, False) for side in (padding.before, padding.after))
        left += end if mode == "rltb" else start
        return Area(
            left, top + before, max(width - start - end, 0), max(height - before - after, 0)
        )

    def _share(self, length: Any, across: bool, whole: float = 1.0) -> float:
        """Convert a length to a fraction of the root container. 100% becomes `whole`."""
        shape = self.shape or _USUAL_SHAPE
        units = {
            "pct": whole / 100,
            "rw": (1 if across else shape) / 100,
            "rh": (1 / shape if across else 1) / 100,
            "px": 1 / (self.pixels.width if across else self.pixels.height),
            "c": 1 / (self._cells.columns if across else self._cells.rows),
        }
        return float(length.value * units[length.units.name])
