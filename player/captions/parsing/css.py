"""The subset of CSS that WebVTT style blocks use, and the parsing of colours."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any, NamedTuple

from player.captions.cues import TextStyle
from player.model.drawlist import Colour

_MOST_RULES = 256
_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)", re.DOTALL)
_SELECTOR = re.compile(r"::cue(?:\((.*)\))?")
_PART = re.compile(r"""([.#]?)([\w-]+|\*)|\[(?:voice|lang)=["']?([^"'\]]*)["']?\]""")
_NUMBER = r"\d{0,4}\.?\d{1,4}"
_RGBA = re.compile(rf"rgba?\((\d+)[ ,]+(\d+)[ ,]+(\d+)[ ,/]+({_NUMBER})(%?) *\)", re.ASCII)
_SIZE = re.compile(rf"({_NUMBER})(%|em)")
# WebVTT's default colour classes. With these built in, most files need not import Pillow.
BASIC_COLOURS = {
    name: Colour(float(bits & 1), float(bits >> 1 & 1), float(bits >> 2))
    for bits, name in enumerate(
        ("black", "red", "lime", "yellow", "blue", "magenta", "cyan", "white")
    )
}


class Node(NamedTuple):
    """An element inside a cue, or the conditions of a selector. The cue itself has no tag."""

    tag: str = ""
    classes: frozenset[str] = frozenset()
    annotation: str = ""  # a voice or a language
    id: str = ""


class StyleSheet:
    """Parses `::cue` rules, and applies them in the order of their specificity."""

    def __init__(self, css: str = "") -> None:
        rules = []
        self.not_drawn: set[str] = set()
        for rule in _COMMENT.sub("", css).split("}"):
            selectors, _, body = rule.partition("{")
            changes = _declarations(body, self.not_drawn)
            wanted = list(map(_selector, selectors.split(",")))
            if body and None in wanted:
                self.not_drawn.add("rules with other CSS selectors")
            rules += [(node, changes) for node in wanted if node is not None]
        if len(rules) > _MOST_RULES:
            self.not_drawn.add(f"more than {_MOST_RULES} CSS rules")
        self._rules = sorted(rules[:_MOST_RULES], key=lambda rule: _specificity(rule[0]))

    def apply(self, style: TextStyle, node: Node) -> TextStyle:
        for wanted, changes in self._rules:
            if _matches(wanted, node):
                style = style._replace(**changes)
        return style


def _selector(text: str) -> Node | None:
    match = _SELECTOR.fullmatch(text.strip()[:200])
    inner = (match[1] or "").strip() if match else ""
    if not match or _PART.sub("", inner):
        return None  # combinators and pseudo-classes are not supported
    node = Node()
    for mark, name, annotation in _PART.findall(inner):
        if mark == ".":
            node = node._replace(classes=node.classes | {name})
        elif mark == "#":
            node = node._replace(id=name)
        elif annotation:
            node = node._replace(annotation=annotation)
        elif name != "*":
            node = node._replace(tag=name)
    return node


def _specificity(node: Node) -> tuple[bool, int, bool]:
    return bool(node.id), len(node.classes) + bool(node.annotation), bool(node.tag)


def _matches(wanted: Node, node: Node) -> bool:
    if wanted == Node():
        return not node.tag
    return (
        wanted.tag in ("", node.tag)
        and wanted.classes <= node.classes
        and wanted.annotation in ("", node.annotation)
        and wanted.id in ("", node.id)
    )


def _declarations(body: str, not_drawn: set[str]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for declaration in body.lower().replace("!important", "").split(";"):
        name, _, value = (part.strip() for part in declaration.partition(":"))
        if name == "color" and (colour := parse_colour(value)):
            changes["colour"] = colour
        elif name in ("background", "background-color") and (colour := parse_colour(value)):
            changes["background"] = colour if colour.alpha else None
        elif name == "font-weight":
            changes["bold"] = value in ("bold", "bolder", "600", "700", "800", "900")
        elif name == "font-style":
            changes["italic"] = value != "normal"
        elif name in ("text-decoration", "text-decoration-line"):
            changes.update(underline="underline" in value, strike="line-through" in value)
        elif name == "font-family":
            changes["mono"] = "monospace" in value
            if not value.startswith(("monospace", "sans-serif")):
                not_drawn.add("CSS font-family")
        elif name == "font-size" and (size := _SIZE.fullmatch(value)):
            changes["size"] = float(size[1]) / (100 if size[2] == "%" else 1)
        elif value and re.fullmatch(r"[a-z-]{1,30}", name):
            not_drawn.add(f"CSS {name}")
    return changes


def parse_colour(text: str) -> Colour | None:
    return _colour(text.strip().lower()[:60])


@lru_cache(maxsize=256)
def _colour(text: str) -> Colour | None:
    if text in BASIC_COLOURS:
        return BASIC_COLOURS[text]
    if text in ("transparent", "none"):
        return Colour(0.0, 0.0, 0.0, 0.0)
    if match := re.fullmatch(r"#?((?:[0-9a-f]{2}){3,4})", text):
        return colour_of(*bytes.fromhex(match[1]))
    if match := _RGBA.fullmatch(text):
        alpha = float(match[4]) / (100 if match[5] else 1)
        return colour_of(*map(int, match.groups()[:3]), alpha * 255)

    from PIL import ImageColor

    try:
        return colour_of(*ImageColor.getrgb(text))
    except ValueError:
        return None


def colour_of(*components: float) -> Colour:
    """Make a colour from red, green, blue and an optional alpha, each from 0 to 255."""
    return Colour(*(min(max(component / 255, 0.0), 1.0) for component in components))
