"""An MPD's XML, and the forms that its values take."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from player.drm.fields import Malformed
from player.source import limits

_NUMBER = r"(\d{1,12}(?:\.\d{0,30})?)"
_DURATION = re.compile(
    f"P(?:{_NUMBER}Y)?(?:{_NUMBER}M)?(?:{_NUMBER}D)?"
    f"(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?"
)
_UNITS = (365 * 86400, 30 * 86400, 86400, 3600, 60, 1)
_ROOT = re.compile(rb"<(?:[\w.-]{1,40}:)?MPD(?=[\s>])")
_MOST_PREFIXES = 64


def parse_xml(content: bytes) -> Element:
    """The MPD element. Names of elements and attributes lose their namespaces."""
    if content.count(b"<") - content.count(b"</") > limits.MANIFEST_ELEMENTS:
        raise Malformed(f"its manifest has over {limits.MANIFEST_ELEMENTS:,} elements")
    try:
        root = _parse(content.lstrip())
    except DefusedXmlException:
        raise Malformed("its manifest declares XML entities, which are refused") from None
    except (ParseError, LookupError, ValueError) as error:
        if b"<MPD" in content or b":MPD" in content:
            raise Malformed(f"its manifest is not well-formed XML ({error})") from None
        root = Element("other")
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        for name in [name for name in element.attrib if name[0] == "{"]:
            element.attrib.setdefault(name.rpartition("}")[2], element.attrib[name])
    if root.tag != "MPD":
        raise Malformed("it is a web page or other XML, not a video file or a DASH manifest")
    return root


def _parse(content: bytes) -> Element:
    root: Element
    try:
        root = fromstring(content)
    except ParseError as error:
        if "unbound prefix" not in str(error) or not (opening := _ROOT.search(content)):
            raise
        # Packagers forget to declare cenc: and mspr:, and players let them.
        head, rest = content[: opening.end()], content[opening.end() :]
        used = set(re.findall(rb"[<\s]([A-Za-z][\w.-]{0,39}):[A-Za-z]", content))
        declared = re.findall(rb"xmlns:([\w.-]+)", rest.partition(b">")[0])
        missing = sorted(used - {b"xml", b"xmlns", *declared})[:_MOST_PREFIXES]
        root = fromstring(head + b"".join(b' xmlns:%s="%s"' % (p, p) for p in missing) + rest)
    return root


def integer(text: str | None, what: str, default: int = 0) -> int:
    if text is None:
        return default
    if not (whole := re.fullmatch(r"\s*(-?[0-9]{1,20})(?:\.0*)?\s*", text)):
        raise Malformed(f"its manifest's {what} is not a whole number")
    return int(whole[1])


def seconds(text: str | None) -> float | None:
    if text is None:
        return None
    if not (parts := _DURATION.fullmatch(text.strip())):
        raise Malformed("its manifest has a duration that is not in the form PT1H2M3.5S")
    return sum(float(part or 0) * unit for part, unit in zip(parts.groups(), _UNITS, strict=True))


def descriptors(elements: list[Element], scheme: str) -> list[Element]:
    """Those whose scheme begins so."""
    return [e for e in elements if e.get("schemeIdUri", "").lower().startswith(scheme)]
