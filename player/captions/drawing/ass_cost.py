"""Estimates how many pixels libass would rasterise for an ASS event.

libass has no memory limit of its own, and it rasterises a whole shape even if little of that is on
screen. One hostile event could otherwise use all the memory.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator

from player.captions.cues import AssEvent
from player.captions.parsing.ass_resolution import play_resolution, resolutions

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_BLOCK = re.compile(r"(?<!\\)\{([^}]*)\}")
_POINT = re.compile(rf"\\\s*(pos|move|org)\s*\(\s*({_NUMBER})\s*,\s*({_NUMBER})")
_TAG = re.compile(
    r"\\\s*(?:(?P<animation>t\s*\()|i?clip\s*\((?P<clip>[^)\\]*)|r(?P<style>[^\\]*)|fsc(?![xy])"
    rf"|(?P<name>fsc[xy]|fsp|fs|[xy]?bord|blur|be|fa[xy]|fr[xyz]?|p(?!os|bo))[\s(]*(?P<value>{_NUMBER})?)"
)
# Events that differ only in these tags share their bitmaps, as the strips of a gradient do.
_COLOUR_OR_CLIP = re.compile(r"\\(?:[1-4]?c|[1-4]a|alpha)&H\w*&?|\\i?clip\([-\d., ]*\)")
_STYLE_FIELDS = {"fontsize": "fs", "scalex": "fscx", "scaley": "fscy", "spacing": "fsp"}
_STYLE_FIELDS |= {"angle": "frz", "outline": "bord"}
_SYNONYMS = {"fr": "frz", "xbord": "bord", "ybord": "bord"}
_PLAIN = dict.fromkeys(("fsp", "bord", "blur", "be", "fax", "fay", "frx", "fry", "frz", "p"), 0.0)
_PLAIN |= {"fs": 20.0, "fscx": 100.0, "fscy": 100.0, "borderstyle": 1.0}
_ARGUMENTS = re.compile(r"(?:[^()]|\([^()]*\))*+")
_VECTOR_CLIP = re.compile(r"clip\s*\([^)\\]*m")
_EVENT_BOX = 4  # the BorderStyle that fills the bounds of a whole event
_EYE_DISTANCE = 312.5
_MOST_MAGNIFIED = 8  # how many times larger a 3D rotation towards the viewer can make a shape

_State = dict[str, float]


class AssCost:
    """Estimates the cost of one script's events, from their styles and override tags."""

    def __init__(self, header: str) -> None:
        self._resolution = play_resolution(header)
        _, _, *self._layout = resolutions(header).values()
        self._styles: dict[str, _State] = {}
        self._known: dict[tuple[str, float], float] = {}
        names: list[str] = []
        for line in header.split("\n"):
            keyword, _, rest = line.partition(":")
            values = [value.strip() for value in rest.split(",")]
            if keyword == "Format":
                names = [_STYLE_FIELDS.get(value.lower(), value.lower()) for value in values]
            elif keyword == "Style":
                fields = dict(zip(names, values, strict=False))
                sizes = {name: _number(fields[name]) for name in _PLAIN if name in fields}
                self._styles[fields.get("name", "").lstrip("*")] = _PLAIN | sizes
        self._has_boxes = any(style["borderstyle"] == _EVENT_BOX for style in self._styles.values())

    def within_budget(
        self, events: Iterable[AssEvent], size: tuple[int, int], font_scale: float, pixels: float
    ) -> list[AssEvent]:
        """Return the events that together cost at most `pixels` in a picture of this size."""
        zoom = self._zoom(*size) * max(font_scale, 1)
        kept, counted = [], set()
        earlier, self._known = self._known, {}
        for event in events:
            fields = event.fields.split(",", 8)
            style, text = "".join(fields[2:3]), fields[-1]
            shape = (f"{style},{_COLOUR_OR_CLIP.sub('', text)}", zoom)
            if shape not in self._known:
                self._known[shape] = earlier.get(shape) or sum(self._areas(style, text, zoom))
            # libass never shares a bitmap that a vector clip has cut, or a background box.
            # A box takes one byte for each pixel, which is a quarter of the usual cost.
            cost = self._known[shape] if shape not in counted or _VECTOR_CLIP.search(text) else 0
            cost += math.prod(size) / 4 if self._may_be_boxed(style, text) else 0
            if cost <= pixels:
                counted.add(shape)
                pixels -= cost
                kept.append(event)
        return kept

    def _zoom(self, width: int, height: int) -> float:
        zoom = max(width / self._resolution[0], height / self._resolution[1])
        if not all(self._layout):
            return zoom
        # Borders and blur scale with the layout's resolution, and text stretches with its shape.
        across, down = width / self._layout[0], height / self._layout[1]
        return max(zoom, across, down) * math.sqrt(max(across / down, 1))

    def _may_be_boxed(self, style_name: str, text: str) -> bool:
        style = self._style(style_name, self._style("Default", _PLAIN))
        return style["borderstyle"] == _EVENT_BOX or (self._has_boxes and "\\r" in text)

    def _style(self, name: str, otherwise: _State) -> _State:
        return self._styles.get(name.strip().lstrip("*"), otherwise)

    def _pivot_distance(self, text: str) -> tuple[float, float]:
        """Return the distance, across and down, from the event to its centre of rotation."""
        points = {name: (_number(x), _number(y)) for name, x, y in reversed(_POINT.findall(text))}
        origin, position = points.pop("org", None), next(iter(points.values()), None)
        if origin and position:
            return abs(position[0] - origin[0]), abs(position[1] - origin[1])
        return self._resolution if origin else (0, 0)

    def _areas(self, style_name: str, text: str, zoom: float) -> Iterator[float]:
        style = own = self._style(style_name, self._style("Default", _PLAIN))
        state, pivot = dict(style), self._pivot_distance(text)
        closed = text.rfind("}") + 1  # a brace that is never closed is plain text
        parts = _BLOCK.split(text[:closed])
        parts[-1] += text[closed:]
        for index, part in enumerate(parts):
            if index % 2 == 0:
                yield _area(part, state, pivot, zoom) if part else 0
                continue
            animation_end = 0
            for tag in _TAG.finditer(part):
                if tag["animation"]:
                    if tag.start() >= animation_end:
                        animation_end = _end_of_arguments(part, tag.end())
                elif tag["clip"] is not None:
                    yield math.prod(_extent(tag["clip"])) * zoom * zoom if "m" in tag["clip"] else 0
                elif tag["style"] is not None:
                    style = self._style(tag["style"], own)
                    state = style | {"p": state["p"]}
                elif tag["name"]:
                    _apply(tag["name"], tag["value"], state, style, tag.start() < animation_end)
                else:
                    state |= {"fscx": style["fscx"], "fscy": style["fscy"]}


def _end_of_arguments(block: str, start: int) -> int:
    match = _ARGUMENTS.match(block, start)
    return match.end() if match and block.startswith(")", match.end()) else len(block)


def _apply(tag: str, written: str | None, state: _State, style: _State, animated: bool) -> None:
    name = _SYNONYMS.get(tag, tag)
    value = _number(written) if written else style[name]
    if name == "fs" and written:
        value = state[name] * (1 + value / 10) if written[0] in "+-" else value
        value = min(value, 1e9) if value > 0 else style[name]
    if animated and name.startswith("fr"):
        value = 45 if name == "frz" else 90  # it may pass through the costliest angle
    elif animated or tag in ("xbord", "ybord"):
        value = max(value, state[name], key=abs)
    state[name] = value


def _area(run: str, state: _State, pivot: tuple[float, float], zoom: float) -> float:
    if state["p"] >= 1:
        count, shrink = 1, 1 << (min(int(state["p"]), 31) - 1)
        width, height = (side / shrink for side in _extent(run))
    else:
        count, width, height = len(run), abs(state["fs"]) + abs(state["fsp"]), abs(state["fs"])
    width, height = width * abs(state["fscx"]) / 100 * count, height * abs(state["fscy"]) / 100
    width, height = width + height * abs(state["fax"]), height + width * abs(state["fay"])
    cos, sin = (abs(turn(math.radians(state["frz"]))) for turn in (math.cos, math.sin))
    width, height = width * cos + height * sin, width * sin + height * cos
    border = 2 * abs(state["bord"]) * max(zoom, 1)
    blur = 6 * min(abs(state["blur"]), 100) * max(zoom, 1) + min(abs(state["be"]), 127)
    area = (width * zoom + count * border + blur) * (height * zoom + border + blur)
    nearer = (pivot[0] + width / 2) * abs(math.sin(math.radians(state["fry"])))
    nearer += (pivot[1] + height / 2) * abs(math.sin(math.radians(state["frx"])))
    return area / max(1 - nearer / _EYE_DISTANCE, 1 / _MOST_MAGNIFIED) ** 2


def _extent(drawing: str) -> tuple[float, float]:
    """Return the width and height of an ASS drawing.

    A command may have an odd number of coordinates, so each command is read separately.
    """
    commands = [
        list(map(_number, re.findall(_NUMBER, part))) for part in re.split("[b-df-z]", drawing)
    ]
    across, down = ([n for part in commands for n in part[axis::2]] or [0] for axis in (0, 1))
    return max(across) - min(across), max(down) - min(down)


def _number(text: str) -> float:
    match = re.match(_NUMBER, text)
    return max(min(float(match[0]), 1e9), -1e9) if match else 0.0
