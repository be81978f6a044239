"""A multivariant playlist, read into the one period that HLS has."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from player.drm.fields import Malformed
from player.source import limits
from player.source.manifest.hls_lines import (
    Attributes,
    attributes,
    lines,
    start_offset,
    whole_number,
)
from player.source.manifest.timeline import Labels, Offer, Rendition, is_sound_codec
from player.source.samples import Kind

_KINDS = {"AUDIO": Kind.AUDIO, "SUBTITLES": Kind.TEXT}
_ROLES = {
    "public.accessibility.describes-video": "description",
    "public.accessibility.describes-music-and-sound": "caption",
    "public.easy-to-read": "easyreader",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Playlist(Offer):
    uri: str | None  # None for sound that is in the variant's own segments
    companions: frozenset[tuple[Kind, str]] = frozenset()  # the groups that a variant names

    def is_copy_of(self, other: Offer) -> bool:
        return self.rendition[1:] == other.rendition[1:] and self.labels == other.labels

    def goes_with(self, video: Offer) -> bool:
        return isinstance(video, Playlist) and (self.kind, self.group) in video.companions

    def is_inside(self, video: Offer) -> bool:
        return isinstance(video, Playlist) and self.uri in (None, video.uri)


class Multivariant(NamedTuple):
    offers: list[Playlist]
    variables: Attributes
    start: float | None


def parse_multivariant(text: str, url: str) -> Multivariant | None:
    """None for a media playlist."""
    if "#EXT-X-STREAM-INF" not in text:
        return None
    variants: list[Playlist] = []
    media: list[Playlist] = []
    variables: Attributes = {}
    stream = start = None
    for tag, value in lines(text, url, variables, {}):
        if tag == "EXT-X-STREAM-INF":
            stream = attributes(value)
        elif tag == "EXT-X-MEDIA" and (given := attributes(value)).get("TYPE") in _KINDS:
            media.append(_media(given))
        elif tag == "EXT-X-START":
            start = start_offset(value)
        elif not tag and stream is not None:
            variants.append(_variant(str(len(variants) + 1), stream, value))
            stream = None
        if len(variants) + len(media) > limits.RENDITIONS:
            raise Malformed(f"its playlist has over {limits.RENDITIONS} variants and renditions")
    if not variants:
        return None
    with_pictures = [
        v
        for v in variants
        if v.rendition.height or not v.codecs or not all(map(is_sound_codec, v.codecs))
    ]
    return Multivariant((with_pictures or variants) + media, variables, start)


def _variant(name: str, given: Attributes, uri: str) -> Playlist:
    size = re.fullmatch(r"(\d{1,9})[xX](\d{1,9})", given.get("RESOLUTION", ""))
    rendition = Rendition(
        name,
        whole_number(given.get("BANDWIDTH", "0").partition(".")[0], "BANDWIDTH"),
        int(size[1]) if size else None,
        int(size[2]) if size else None,
        given.get("CODECS"),
    )
    groups = frozenset((kind, given[word]) for word, kind in _KINDS.items() if word in given)
    return Playlist(kind=Kind.VIDEO, rendition=rendition, group="", uri=uri, companions=groups)


def _media(given: Attributes) -> Playlist:
    roles = [_ROLES.get(name.strip()) for name in given.get("CHARACTERISTICS", "").split(",")]
    roles += ["forced-subtitle"] * (given.get("FORCED") == "YES")
    is_default = given.get("DEFAULT") == "YES"
    return Playlist(
        kind=_KINDS[given["TYPE"]],
        rendition=Rendition(given.get("NAME", ""), 0),
        group=given.get("GROUP-ID", ""),
        labels=Labels(
            given.get("LANGUAGE"), given.get("NAME"), tuple(filter(None, roles)), is_default
        ),
        uri=given.get("URI"),
    )
