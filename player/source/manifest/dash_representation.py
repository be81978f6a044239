"""A period's representations, each with all that it inherits."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from urllib.parse import urlsplit
from xml.etree.ElementTree import Element

from player.drm.fields import Malformed
from player.source import limits
from player.source.manifest.dash_addressing import Addressing, Forms
from player.source.manifest.dash_protection import protection_of, segment_keys
from player.source.manifest.dash_xml import descriptors, integer
from player.source.manifest.segments import Segment
from player.source.manifest.timeline import Labels, Offer, Rendition, is_sound_codec
from player.source.net.addresses import resolve
from player.source.samples import Kind

_TEXT_TYPES = ("text/", "application/ttml")
_TEXT_CODECS = ("wvtt", "stpp")
_VIDEO_CODECS = ("avc", "hvc", "hev", "vp8", "vp9", "vp0", "av01", "dvh")
_URL_PARAMETERS = "urn:mpeg:dash:urlparam:"
_UNDERSTOOD = (_URL_PARAMETERS, "urn:mpeg:mpegb:cicp:", "urn:dvb:dash:lowlatency:")
_PURPOSES = {"1": "description", "2": "enhanced-audio-intelligibility"}  # TV-Anytime's numbers
_MOST_MIRRORS = 4


class Scope(NamedTuple):
    """An element, and what those around it hand down."""

    element: Element
    manifest_url: str
    bases: tuple[str, ...]
    query: str

    @classmethod
    def of_manifest(cls, root: Element, url: str) -> Scope:
        return cls(root, url, (url,), "").inside(root)

    def inside(self, element: Element) -> Scope:
        bases = self.bases
        if listed := element.findall("BaseURL")[:64]:
            listed.sort(key=lambda e: integer(e.get("priority"), "BaseURL@priority", 1))
            urls = (resolve(base, (e.text or "").strip()) for base in bases for e in listed)
            bases = tuple(dict.fromkeys(urls))[:_MOST_MIRRORS]
        queries = [self.query, *map(self._query, _query_infos(element))]
        return Scope(element, self.manifest_url, bases, "&".join(filter(None, queries))[:8192])

    def _query(self, info: Element) -> str:
        """ISO/IEC 23009-1, annex I."""
        inherited = urlsplit(self.manifest_url).query
        parts = [inherited * (info.get("useMPDUrlQuery") in ("true", "1")), info.get("queryString")]
        whole = "&".join(filter(None, parts))[:8192]
        values = {f"query:{p.partition('=')[0]}": p.partition("=")[2] for p in whole.split("&")}
        values |= {"querypart": whole, "": "$"}
        template = info.get("queryTemplate", "$querypart$")[:1024]
        return re.sub(r"\$([^$]*)\$", lambda name: values.get(name[1], ""), template).lstrip("?")


@dataclass(frozen=True, eq=False, kw_only=True)
class Representation(Offer):
    scope: Scope
    forms: Forms
    protections: list[Element]
    period: tuple[float, float]

    @cached_property
    def addressing(self) -> Addressing:
        """Put off, since most representations are never played."""
        pattern = Segment(self.scope.bases, "", query=self.scope.query)
        keys = segment_keys(self.protections, self.scope.bases[0], self.scope.query)
        return Addressing(self.forms, self.rendition, pattern, keys, *self.period)


def representations(period: Scope, start: float, end: float, is_first: bool) -> list[Offer]:
    found: list[Offer] = []
    period_forms = Forms().inside(period.element)
    period_protections = period.element.findall("ContentProtection")
    for number, group in enumerate(period.element.findall("AdaptationSet")):
        properties = group.findall("EssentialProperty")
        if any("trickmode" in e.get("schemeIdUri", "") for e in properties):
            continue
        scope, group_forms, labels = (
            period.inside(group),
            period_forms.inside(group),
            _labels(group),
        )
        shared = group.findall("ContentProtection") + period_protections
        switches_to = _switches_to(group)
        for element in group.findall("Representation"):
            given = group.attrib | element.attrib
            if not (kind := _kind(given)):
                continue
            if len(found) >= limits.RENDITIONS:
                raise Malformed(f"its manifest has over {limits.RENDITIONS} representations")
            forms = group_forms.inside(element)
            protections = (element.findall("ContentProtection") + shared)[:64]
            found.append(
                Representation(
                    kind=kind,
                    rendition=_rendition(element.get("id", ""), given),
                    group=group.get("id", f"#{number}"),
                    labels=labels._replace(language=given.get("lang", labels.language)),
                    switches_to=switches_to,
                    mime_type=given.get("mimeType", ""),
                    protection=protection_of(protections, scope.manifest_url),
                    media_offset=start - forms.time_offset,
                    trims_start=bool(forms.time_offset) or not is_first,
                    obstacle=_obstacle(element, properties),
                    scope=scope.inside(element),
                    forms=forms,
                    protections=protections,
                    period=(start, end),
                )
            )
    return found


def _properties(element: Element) -> list[Element]:
    return element.findall("EssentialProperty") + element.findall("SupplementalProperty")


def _query_infos(element: Element) -> list[Element]:
    return [
        info
        for holder in descriptors(_properties(element), _URL_PARAMETERS)
        for info in holder
        if info.tag in ("UrlQueryInfo", "ExtUrlQueryInfo")
        and {"segment", "*"} & set(info.get("includeInRequests", "segment").split())
    ][:8]


def _kind(given: dict[str, str]) -> Kind | None:
    mime, codecs = given.get("mimeType", ""), given.get("codecs", "").lower()
    content = given.get("contentType") or mime.partition("/")[0]
    if mime.startswith(_TEXT_TYPES) or codecs.startswith(_TEXT_CODECS) or content == "text":
        return Kind.TEXT
    if codecs.startswith(_VIDEO_CODECS):
        return Kind.VIDEO
    if content == "audio" or (codecs and all(map(is_sound_codec, codecs.split(",")))):
        return Kind.AUDIO
    return Kind.VIDEO if content == "video" else None


def _rendition(name: str, given: dict[str, str]) -> Rendition:
    width, height = (integer(given.get(side), side) or None for side in ("width", "height"))
    bandwidth = integer(given.get("bandwidth"), "bandwidth")
    return Rendition(name, bandwidth, width, height, given.get("codecs"))


def _labels(group: Element) -> Labels:
    access = group.findall("Accessibility")
    named = group.findall("Role") + descriptors(access, "urn:mpeg:dash:role:")
    roles = [e.get("value") for e in named]
    purposes = descriptors(access, "urn:tva:metadata:cs:audiopurposecs")
    roles += [_PURPOSES.get(e.get("value", "")) for e in purposes]
    component = group.find("ContentComponent[@lang]")
    return Labels(
        None if component is None else component.get("lang"),
        group.findtext("Label") or group.get("label"),
        tuple(dict.fromkeys(filter(None, roles))),
        "main" in roles,
    )


def _switches_to(group: Element) -> frozenset[str]:
    switching = (e for e in _properties(group) if "switching" in e.get("schemeIdUri", "").lower())
    return frozenset(name.strip() for e in switching for name in e.get("value", "").split(","))


def _obstacle(element: Element, inherited: list[Element]) -> str | None:
    for essential in element.findall("EssentialProperty") + inherited[:64]:
        scheme = essential.get("schemeIdUri", "")
        if not scheme.lower().startswith(_UNDERSTOOD) and "switching" not in scheme.lower():
            return f"it needs the unknown property {scheme[:80]!r}"
    return "it is a layer on top of another" if element.get("dependencyId") else None
