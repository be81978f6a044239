"""An MPD as XML: parsing it, replacing its remote elements, and applying a patch to it.

Representations keep references into the tree, so no function here changes a tree. Each copies
the elements on the path to a change, and shares the rest.
"""

import re
from collections.abc import Callable, Sequence
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from player.drm.fields import Malformed
from player.source import limits
from player.source.manifest.model import unix_time

_NUMBER = r"(\d{1,12}(?:\.\d{0,30})?)"
_DURATION = re.compile(
    f"P(?:{_NUMBER}Y)?(?:{_NUMBER}M)?(?:{_NUMBER}D)?"
    f"(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?"
)
_UNITS = (365 * 86400, 30 * 86400, 86400, 3600, 60, 1)
_ROOT = re.compile(rb"<[A-Za-z][\w.:-]{0,80}(?=[\s>])")
_MOST_PREFIXES = 64
_RESOLVE_TO_ZERO = "urn:mpeg:dash:resolve-to-zero:2013"
_NEXT_LEVEL = {"MPD": "Period", "Period": "AdaptationSet", "AdaptationSet": "Representation"}
_MAY_BE_REMOTE = ("Period", "AdaptationSet", "EventStream", "SegmentList")
_PATH_STEP = re.compile(r"""/(@?)(?:[\w.-]+:)?([\w.-]+|text\(\))((?:\[[^\]]*\])*)(?=/|$)""")
_PREDICATE = re.compile(r"""\s*(?:(\d{1,9})|@(?:[\w.-]+:)?([\w.-]+)\s*=\s*['"]?(.*?)['"]?)\s*""")
_LONGEST_PATH = 16
_MOST_PATCH_STEPS = 5_000_000  # elements that one patch's selectors may look at

SOURCE = "{source}"
"""The attribute that holds the address a remote element came from. No XML can have this name."""

Dereference = Callable[[Element, Sequence[Element]], list[Element] | None]
"""Takes a remote element and its ancestors, and gives what replaces it. None keeps it."""


def parse_mpd_xml(content: bytes) -> Element:
    try:
        root = parse_xml(content, "manifest")
    except _NotXml:
        if b"<MPD" in content or b":MPD" in content:
            raise
        root = Element("other")
    if root.tag != "MPD":
        raise Malformed("it is a web page or other XML, not a video file or a DASH manifest")
    return root


def parse_remote_elements(content: bytes, tag: str, url: str) -> list[Element]:
    """Parse the answer to an xlink request, which holds any number of elements with no root."""
    inside = re.sub(rb"^(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>)?", b"", content)
    elements = list(parse_xml(b"<remote>" + inside + b"</remote>", f"remote {tag}"))
    if any(element.tag != tag for element in elements) or (inside.strip() and not elements):
        raise Malformed(f"the answer holds something other than {tag} elements")
    for element in elements:
        element.set(SOURCE, url)
    return elements


class _NotXml(Malformed):
    pass


def parse_xml(content: bytes, what: str) -> Element:
    """The names of elements and attributes lose their namespaces."""
    if content.count(b"<") - content.count(b"</") > limits.MANIFEST_ELEMENTS:
        raise Malformed(f"its {what} has over {limits.MANIFEST_ELEMENTS:,} elements")
    try:
        root = _parse_leniently(content.lstrip())
    except DefusedXmlException:
        raise Malformed(f"its {what} declares XML entities, which are refused") from None
    except (ParseError, LookupError, ValueError) as error:
        raise _NotXml(f"its {what} is not well-formed XML ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        for name in [name for name in element.attrib if name[0] == "{"]:
            element.attrib.setdefault(name.rpartition("}")[2], element.attrib[name])
    return root


def _parse_leniently(content: bytes) -> Element:
    root: Element
    try:
        root = fromstring(content)
    except ParseError as error:
        if "unbound prefix" not in str(error) or not (opening := _ROOT.search(content)):
            raise
        # Packagers forget to declare cenc: and mspr:, and other players accept that.
        head, rest = content[: opening.end()], content[opening.end() :]
        used = set(re.findall(rb"[<\s]([A-Za-z][\w.-]{0,39}):[A-Za-z]", content))
        declared = re.findall(rb"xmlns:([\w.-]+)", rest.partition(b">")[0])
        missing = sorted(used - {b"xml", b"xmlns", *declared})[:_MOST_PREFIXES]
        root = fromstring(head + b"".join(b' xmlns:%s="%s"' % (p, p) for p in missing) + rest)
    return root


def with_remote_elements(
    element: Element, dereference: Dereference, ancestors: Sequence[Element] = ()
) -> Element:
    """Replace each element that has an xlink:href (ISO/IEC 23009-1, 5.5).

    A remote element is among the ancestors of those that replace it, so that `dereference` can
    tell a loop.
    """

    def expanded(child: Element, above: Sequence[Element]) -> list[Element]:
        if child.tag in _MAY_BE_REMOTE and (address := child.get("href")) is not None:
            found = [] if address.strip() == _RESOLVE_TO_ZERO else dereference(child, above)
            if found is not None:
                return [each for remote in found for each in expanded(remote, (*above, child))]
        is_searched = child.tag == _NEXT_LEVEL.get(element.tag)
        return [with_remote_elements(child, dereference, above) if is_searched else child]

    children = [each for child in element for each in expanded(child, (*ancestors, element))]
    return element if children == list(element) else _copy(element, children)


def patched(root: Element, content: bytes) -> Element:
    """Apply an MPD patch (ISO/IEC 23009-1, 5.15), whose operations are those of RFC 5261."""
    patch = parse_xml(content, "patch")
    if patch.tag != "Patch" or patch.get("mpdId") != root.get("id"):
        raise Malformed("its patch is for another manifest")
    if unix_time(patch.get("originalPublishTime", "")) != unix_time(root.get("publishTime", "")):
        raise Malformed("its patch is for another version of the manifest")
    document = _copy(Element("document"), [root])
    copied, steps = {document}, 0
    for operation in patch:
        if (steps := steps + _apply(operation, document, copied)) > _MOST_PATCH_STEPS:
            raise Malformed("its patch has too many operations")
    if [child.tag for child in document] != ["MPD"]:
        raise Malformed("its patch removes the manifest")
    result = _copy(document[0], list(document[0]))
    result.set("publishTime", patch.get("publishTime") or result.get("publishTime", ""))
    return result


def _apply(operation: Element, document: Element, copied: set[Element]) -> int:
    """Return how many elements the selector had to look at.

    `copied` holds the elements that belong to the new tree alone, and so may be changed.
    """
    path = "/" + operation.get("sel", "").strip().removeprefix("/")
    steps = _PATH_STEP.findall(path)
    if not 0 < len(steps) <= _LONGEST_PATH or _PATH_STEP.sub("", path):
        raise Malformed("its patch has a selector that is not supported")
    is_attribute, last_name, _ = steps[-1]
    parent = target = document
    place = cost = 0
    for _, name, predicates in steps[: -1 if is_attribute or last_name == "text()" else None]:
        parent, place = target, _select(target, name, predicates)
        cost += len(parent) * (1 + predicates.count("["))
        if (target := parent[place]) not in copied:
            target = parent[place] = _copy(target, list(target))
            copied.add(target)
    action, text, position = operation.tag, (operation.text or "").strip(), operation.get("pos")
    if action == "add" and operation.get("type", "").startswith("@"):
        is_attribute, last_name = "@", re.split("[@:]", operation.attrib["type"])[-1]
    if action not in ("add", "replace", "remove"):
        raise Malformed("its patch has an operation that is not add, replace or remove")
    if is_attribute and action == "remove":
        target.attrib.pop(last_name, None)
    elif is_attribute:
        target.set(last_name, text)
    elif last_name == "text()":
        target.text = None if action == "remove" else text
    elif action != "add":
        parent[place : place + 1] = list(operation) if action == "replace" else []
    elif position in ("before", "after"):
        place += position == "after"
        parent[place:place] = list(operation)
    else:
        place = 0 if position == "prepend" else len(target)
        target[place:place] = list(operation)
    return cost


def _select(parent: Element, tag: str, predicates: str) -> int:
    places = [place for place, child in enumerate(parent) if child.tag == tag]
    for predicate in re.findall(r"\[([^\]]*)\]", predicates):
        if not (match := _PREDICATE.fullmatch(predicate)):
            raise Malformed("its patch has a selector that is not supported")
        position, name, value = match.groups()
        if position:
            places = places[int(position) - 1 : int(position)]
        else:
            values = _start_times(parent) if (tag, name) == ("S", "t") else {}
            places = [p for p in places if parent[p].get(name, values.get(p)) == value]
    if not places:
        raise Malformed(f"its patch selects a {tag[:40]} that the manifest does not have")
    return places[0]


def _start_times(timeline: Element) -> dict[int, str]:
    """A patch may select an S element by its time, even if that only follows from those before."""
    times, time = {}, 0
    for place, entry in enumerate(timeline):
        times[place] = str(time := integer(entry.get("t"), "S@t", time))
        time += integer(entry.get("d"), "S@d") * (integer(entry.get("r"), "S@r") + 1)
    return times


def _copy(element: Element, children: list[Element]) -> Element:
    copy = Element(element.tag, element.attrib)
    copy.text = element.text
    copy.extend(children)
    return copy


def integer(text: str | None, what: str, default: int = 0) -> int:
    if text is None:
        return default
    if not (whole := re.fullmatch(r"\s*(-?[0-9]{1,20})(?:\.0*)?\s*", text)):
        raise Malformed(f"its manifest's {what} is not a whole number")
    return int(whole[1])


def decimal(text: str | None) -> float | None:
    """Parse a number or a fraction that only refines playback, so a bad one counts as absent."""
    if not (parts := re.fullmatch(rf"\s*{_NUMBER}(?:/([1-9]\d{{0,11}}))?\s*", text or "")):
        return None
    return float(parts[1]) / int(parts[2] or 1)


def seconds(text: str | None) -> float | None:
    if text is None:
        return None
    if not (parts := _DURATION.fullmatch(text.strip())):
        raise Malformed("its manifest has a duration that is not in the form PT1H2M3.5S")
    return sum(float(part or 0) * unit for part, unit in zip(parts.groups(), _UNITS, strict=True))


def descriptors(elements: list[Element], scheme: str) -> list[Element]:
    """Return the elements whose schemeIdUri begins with `scheme`."""
    return [e for e in elements if e.get("schemeIdUri", "").lower().startswith(scheme)]
