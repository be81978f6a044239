"""An MPD's representations, each with all that it inherits."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from player.drm.fields import Malformed
from player.drm.pssh import DrmSystem
from player.source import limits
from player.source.fetch.addresses import resolve
from player.source.manifest.renditions import Rendition
from player.source.samples import Kind

_NUMBER = r"(\d{1,12}(?:\.\d{0,30})?)"
_DURATION = re.compile(
    f"P(?:{_NUMBER}Y)?(?:{_NUMBER}M)?(?:{_NUMBER}D)?"
    f"(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?"
)
_UNITS = (365 * 86400, 30 * 86400, 86400, 3600, 60, 1)
_TEXT_TYPES = ("text/", "application/ttml")
_TEXT_CODECS = ("wvtt", "stpp")
_VIDEO_CODECS = ("avc", "hvc", "hev", "vp8", "vp9", "vp0", "av01", "dvh")


class Unsupported(Exception):
    """A valid manifest of a kind that is refused. The message has the cause and the remedy."""


@dataclass(frozen=True)
class Representation:
    levels: tuple[Element, ...]  # itself, its adaptation set, its period, the MPD
    manifest_url: str
    period_duration: float | None

    def get(self, name: str) -> str | None:
        return self.levels[0].get(name, self.levels[1].get(name))

    def elements(self, tag: str) -> list[Element]:
        """The innermost first."""
        return [element for level in self.levels[:3] for element in level.findall(tag)]

    @property
    def base_url(self) -> str:
        url = self.manifest_url
        for level in reversed(self.levels):
            if reference := (level.findtext("BaseURL") or "").strip():
                url = resolve(url, reference)
        return url

    @property
    def kind(self) -> Kind | None:
        mime, codecs = self.get("mimeType") or "", self.get("codecs") or ""
        content = self.get("contentType") or mime.partition("/")[0]
        if mime.startswith(_TEXT_TYPES) or codecs.startswith(_TEXT_CODECS) or content == "text":
            return Kind.TEXT
        if content == "audio":
            return Kind.AUDIO
        return Kind.VIDEO if content == "video" or codecs.startswith(_VIDEO_CODECS) else None

    @property
    def is_main(self) -> bool:
        return any(role.get("value") == "main" for role in self.levels[1].findall("Role"))

    @property
    def rendition(self) -> Rendition:
        width, height = (integer(self.get(side), side) or None for side in ("width", "height"))
        bandwidth = integer(self.get("bandwidth"), "bandwidth")
        return Rendition(self.levels[0].get("id", ""), bandwidth, width, height, self.get("codecs"))

    @property
    def systems(self) -> Iterator[DrmSystem]:
        for element in self.elements("ContentProtection"):
            with suppress(ValueError):
                scheme = element.get("schemeIdUri", "").lower()
                system_id = bytes.fromhex(scheme.removeprefix("urn:uuid:").replace("-", ""))
                if len(system_id) == 16:
                    yield DrmSystem(system_id)


def parse_manifest(content: bytes, url: str) -> tuple[list[Representation], str | None]:
    """The representations and the title."""
    root = _parse_xml(content)
    if root.tag != "MPD":
        raise Malformed("it is a web page or other XML, not a video file or a DASH manifest")
    if root.get("type") == "dynamic":
        raise Unsupported(
            'is a live manifest (type="dynamic"), and only on-demand ones play; give a static one'
        )
    periods = root.findall("Period")
    if len(periods) > 1:
        raise Unsupported(
            f"is a multi-period manifest ({len(periods)} periods), and only one period can play; "
            "package it as one"
        )
    if not periods:
        raise Malformed("its manifest has no Period")
    (period,) = periods
    duration = _seconds(period.get("duration"))
    if duration is None and (total := _seconds(root.get("mediaPresentationDuration"))):
        duration = total - (_seconds(period.get("start")) or 0)
    representations = [
        Representation((element, group, period, root), url, duration)
        for group in period.findall("AdaptationSet")
        if not _is_trick_mode(group)
        for element in group.findall("Representation")
    ]
    if len(representations) > limits.TRACKS * 4:
        raise Malformed(f"its manifest has over {limits.TRACKS * 4} representations")
    return representations, (root.findtext("ProgramInformation/Title") or "").strip() or None


def integer(text: str | None, what: str, default: int = 0) -> int:
    if text is None:
        return default
    if not re.fullmatch(r"\s*-?[0-9]{1,20}\s*", text):
        raise Malformed(f"its manifest's {what} is not a whole number")
    return int(text)


def _parse_xml(content: bytes) -> Element:
    if content.count(b"<") > 2 * limits.MANIFEST_ELEMENTS:
        raise Malformed(f"its manifest has over {limits.MANIFEST_ELEMENTS:,} elements")
    try:
        root: Element = fromstring(content.lstrip())
    except DefusedXmlException:
        raise Malformed("its manifest declares XML entities, which are refused") from None
    except (ParseError, LookupError, ValueError) as error:
        if b"<MPD" not in content and b":MPD" not in content:
            return Element("other")
        raise Malformed(f"its manifest is not well-formed XML ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _is_trick_mode(group: Element) -> bool:
    properties = group.findall("EssentialProperty")
    return any("trickmode" in element.get("schemeIdUri", "") for element in properties)


def _seconds(text: str | None) -> float | None:
    if text is None:
        return None
    if not (parts := _DURATION.fullmatch(text.strip())):
        raise Malformed("its manifest has a duration that is not in the form PT1H2M3.5S")
    return sum(float(part or 0) * unit for part, unit in zip(parts.groups(), _UNITS, strict=True))
