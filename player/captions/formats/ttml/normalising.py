"""Rewrites a small TTML document into a form that ttconv reads correctly."""

from __future__ import annotations

import re
from itertools import permutations
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from ttconv.imsc.style_properties import StyleProperties

from player.captions.cues import FOREVER, RUBY
from player.captions.formats.ttml.document_outline import SHIFT, TT
from player.captions.formats.ttml.time_expressions import TimeParser

# An image is replaced by a paragraph of this character, which XML cannot hold, and its number.
IMAGE_MARK = "\x01"

_BODY, _DIV, _P, _SPAN, _IMAGE = (f"{{{TT}}}{n}" for n in ("body", "div", "p", "span", "image"))
_XML_ID = "{http://www.w3.org/XML/1998/namespace}id"
_STYLING = f"{{{TT}#styling}}"
_NOT_TEXT = {"br", "set", "animate", "metadata", "region", "audio", "image"}
_MONOSPACE = ("monospace", "monospaceSerif", "monospaceSansSerif")
_DRAWN = {
    *("backgroundColor", "color", "direction", "display", "displayAlign", "extent", "fontSize"),
    *("fontStyle", "fontWeight", "multiRowAlign", "opacity", "origin", "padding", "position"),
    *("ruby", "showBackground", "textAlign", "unicodeBidi", "visibility", "wrapOption"),
    *("overflow", "zIndex"),  # no text is cut off or covered, whatever these say
}
_LINES = ("underline", "noUnderline", "lineThrough", "noLineThrough", "noOverline")
_PREFIXES = {
    _STYLING: "tts",
    "{urn:ebu:tt:style}": "ebutts",
    f"{{{TT}/profile/imsc1#styling}}": "itts",
}
# For the styles that are not in _DRAWN, only these values are drawn.
_DRAWN_VALUES = {
    "writingMode": ("lrtb", "rltb", "lr", "rl"),
    "fontFamily": ("default", "sansSerif", "proportionalSansSerif", *_MONOSPACE),
    "lineHeight": ("125%",),
    "textDecoration": (*_LINES, *map(" ".join, permutations(_LINES, 2))),
    "luminanceGain": ("1", "1.0"),
}
_NOTHING = ("none", "normal", "false", "0%", "0px", "0c")


class NormalisedDocument:
    """Rewrites `root` in place, and records its images and unsupported features.

    If `styled` is false, only the document's text, images and times are kept.
    """

    def __init__(self, root: Element, milliseconds: TimeParser, styled: bool) -> None:
        self.root = root
        self.images: list[str] = []  # the source of each
        self.not_drawn: set[str] = set()
        self._gather_head(styled)
        self.has_layout = root.find("{*}head/{*}layout/*") is not None
        self.has_pixels = styled and root.get(_STYLING + "extent", "").endswith("px")
        for element in list(root.iter()):
            self._repair_content(element)
            self._flatten_ruby(element)
            if not styled:
                element.attrib = {k: v for k, v in element.items() if not k.startswith("{")}
            elif element is not root:
                self._check_styles(element)
        # The outline has resolved every `seq` container except those inside a paragraph.
        all_parallel = root.find(".//{*}p[@timeContainer='seq']") is None
        all_parallel &= root.find(".//{*}span[@timeContainer='seq']") is None
        for element in root.iter():
            _rewrite_times(element, milliseconds, all_parallel)
        for name in [name for name in root.attrib if name.endswith("}timeBase")]:
            del root.attrib[name]

    def _gather_head(self, styled: bool) -> None:
        """Move styles and regions to where the schema wants them, and give each an `xml:id`.

        Real files put them anywhere in the head, and TTML's drafts used a plain `id`.
        """
        if (head := self.root.find("{*}head")) is None:
            return
        regions = head.findall(".//{*}region")
        nested = {style for region in regions for style in region}
        styles = [style for style in head.iterfind(".//{*}style") if style not in nested]
        for element in (*regions, *styles):
            element.set(_XML_ID, element.get(_XML_ID) or element.get("id", ""))
        styles = head.findall(".//{*}initial") + styles
        head.clear()
        if styled:
            SubElement(head, f"{{{TT}}}styling").extend(styles)
            SubElement(head, f"{{{TT}}}layout").extend(regions)

    def _repair_content(self, element: Element) -> None:
        """Move or rename misplaced elements, which ttconv would drop with all their text."""
        for name in [name for name in element.attrib if name.endswith("}backgroundImage")]:
            if element.tag == _DIV:
                SubElement(element, _P).text = self._mark(element.attrib.pop(name))
        if element.tag == _IMAGE:
            inline = "".join(element.itertext()).strip()
            source = element.get("src") or f"data:,{inline}"
            element.tag, element.text, element[:] = _P, self._mark(source), []
        for index, child in enumerate(element):
            namespace, _, name = child.tag.rpartition("}")
            if name in ("animate", "audio"):
                child.attrib.clear()
                self.not_drawn.add(f"<{name}>")
            if element.tag == _BODY and child.tag in (_P, _IMAGE):
                element[index] = Element(_DIV)
                element[index].append(child)
            elif element.tag in (_P, _SPAN) and child.tag == _IMAGE:
                child.tag, child[:] = _SPAN, []
                self.not_drawn.add("images within text")
            elif element.tag in (_P, _SPAN) and namespace[1:] == TT and name not in _NOT_TEXT:
                child.tag = _SPAN  # HTML's <i> and <font>, say

    def _flatten_ruby(self, element: Element) -> None:
        """Make ruby text a smaller span after its base. ttconv would drop irregular ruby whole."""
        role = element.attrib.pop(_STYLING + "ruby", "")
        if role == "text":
            element.attrib.setdefault(_STYLING + "fontSize", "50%")
            self.not_drawn.add(RUBY)
        elif role == "delimiter":
            element.text = None
        elif role.lower().endswith("container"):
            element.text = (element.text or "").strip()
            for child in element:
                child.tail = (child.tail or "").strip()

    def _mark(self, source: str) -> str:
        self.images.append(source.strip())
        return f"{IMAGE_MARK}{len(self.images) - 1}"

    def _check_styles(self, element: Element) -> None:
        for key, written in list(element.items()):
            name, value = key.rpartition("}")[2], " ".join(written.split())
            is_drawn = name in _DRAWN or value in (*_NOTHING, *_DRAWN_VALUES.get(name, ()))
            if not is_drawn and (prefix := _PREFIXES.get(key.removesuffix(name))):
                self.not_drawn.add(f"{prefix}:{name[:30]}")
            if (style := StyleProperties.BY_QNAME.get(key)) is None:
                continue
            if name == "fontSize":
                value = value.rpartition(" ")[2]  # with a width and a height, use the height
            elif name == "origin":
                value = re.sub(r"-[\d.]+", "0", value)  # a negative origin moves to the edge
            element.set(key, "100% 100%" if (name, value) == ("extent", "auto") else value)
            if not _is_valid(style, element):
                del element.attrib[key]
                self.not_drawn.add(f"the invalid {name} {value[:30]!a}")


def _is_valid(style: Any, element: Element) -> bool:
    try:
        model_style, value = style.to_model(None, element)
        return bool(model_style.validate(value))
    except (ValueError, LookupError, TypeError, ArithmeticError):
        return False


def _rewrite_times(element: Element, milliseconds: TimeParser, all_parallel: bool) -> None:
    """Write the element's times in milliseconds, with its `SHIFT` added."""
    shift = float(element.attrib.pop(SHIFT, 0))
    times = {"begin": shift} if shift else {}
    for name in {"begin", "end", "dur"} & {*element.keys()}:
        times[name] = milliseconds(element.attrib[name]) + (shift if name != "dur" else 0)
    is_container = element.tag in (_BODY, _DIV)
    if is_container:
        element.attrib.pop("timeContainer", None)
    # ttconv 1.2 ends such an element early by the amount of its own `begin`.
    if (all_parallel or is_container) and len(element) and times.keys() == {"begin"}:
        times["dur"] = FOREVER
    element.attrib |= {name: f"{time:.6f}ms" for name, time in times.items()}
