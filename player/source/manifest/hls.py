"""Multivariant and media playlists."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from player.drm.encryption import Scheme
from player.drm.fields import Malformed
from player.source import limits
from player.source.manifest.renditions import Rendition
from player.source.manifest.segments import Segment, SegmentKey
from player.source.samples import PlaylistKey

Attributes = dict[str, str]

_ATTRIBUTE = re.compile(r'(?:^|,)\s*([A-Z0-9-]+)=(?:"([^"]*)"|([^,"]*))')
_VARIABLE = re.compile(r"\{\$([\w-]{1,64})\}")
_METHODS = {
    "AES-128": Scheme.AES_128,
    "SAMPLE-AES": Scheme.SAMPLE_AES,
    "SAMPLE-AES-CTR": Scheme.SAMPLE_AES,
    "SAMPLE-AES-CENC": Scheme.SAMPLE_AES,
}
_LONGEST_SEGMENT = 1e6
_LONGEST_LINE = 1 << 16


class Live(Exception):
    """The playlist is still growing."""


class Variant(NamedTuple):
    rendition: Rendition
    uri: str
    audio: str | None
    subtitles: str | None


class Multivariant(NamedTuple):
    variants: list[Variant]
    media: list[Attributes]
    variables: Attributes


def parse_multivariant(text: str) -> Multivariant:
    """A media playlist gives no variants."""
    playlist = Multivariant([], [], {})
    if "#EXT-X-STREAM-INF" not in text:
        return playlist
    stream = None
    for tag, value in _lines(text, playlist.variables, {}):
        if tag == "EXT-X-STREAM-INF":
            stream = _attributes(value)
        elif tag == "EXT-X-MEDIA":
            playlist.media.append(_attributes(value))
        elif not tag and stream is not None:
            size = re.fullmatch(r"(\d{1,9})[xX](\d{1,9})", stream.get("RESOLUTION", ""))
            rendition = Rendition(
                str(len(playlist.variants) + 1),
                _integer(stream.get("BANDWIDTH", "0").partition(".")[0], "BANDWIDTH"),
                int(size[1]) if size else None,
                int(size[2]) if size else None,
                stream.get("CODECS"),
            )
            variant = Variant(rendition, value, stream.get("AUDIO"), stream.get("SUBTITLES"))
            playlist.variants.append(variant)
            stream = None
    return playlist


def parse_media(text: str, url: str, inherited: Attributes) -> list[Segment]:
    segments: list[Segment] = []
    time = 0.0
    number = epoch = range_end = 0
    duration = byte_range = init = key = None
    keys_continue = finished = is_gap = False
    for tag, value in _lines(text, {}, inherited):
        if tag == "EXTINF":
            duration = _duration(value.partition(",")[0])
        elif not tag:
            if duration is None:
                raise Malformed("its playlist has a segment without #EXTINF")
            if len(segments) >= limits.SEGMENTS:
                raise Malformed(f"its playlist has over {limits.SEGMENTS:,} segments")
            if not is_gap:
                segments.append(
                    Segment(url, value, byte_range, time, duration, init, key, number, epoch)
                )
            time, number = time + duration, number + 1
            duration = byte_range = None
            keys_continue = is_gap = False
        elif tag == "EXT-X-GAP":
            is_gap = True
        elif tag == "EXT-X-BYTERANGE":
            byte_range = _byte_range(value, range_end)
            range_end = byte_range[1]
        elif tag == "EXT-X-KEY":
            # Several in a row offer one key through different systems. Keep the one we can use.
            offer = _key(_attributes(value), url)
            if keys_continue and key and offer:
                best, other = (
                    (key, offer) if key.named.uri and not offer.named.uri else (offer, key)
                )
                offer = best._replace(key_id=best.key_id or other.key_id)
            key, keys_continue = offer, True
        elif tag == "EXT-X-MAP":
            attributes = _attributes(value)
            part = _byte_range(attributes["BYTERANGE"], 0) if "BYTERANGE" in attributes else None
            whole_key = key if key and key.scheme is Scheme.AES_128 else None
            init = Segment(
                url,
                attributes.get("URI", ""),
                part,
                key=whole_key,
                number=number if whole_key else 0,
            )
        elif tag == "EXT-X-MEDIA-SEQUENCE":
            number = _integer(value, tag)
        elif tag == "EXT-X-DISCONTINUITY":
            epoch += bool(segments)
        elif tag == "EXT-X-ENDLIST" or (tag, value) == ("EXT-X-PLAYLIST-TYPE", "VOD"):
            finished = True
    if segments and not finished:
        raise Live
    return segments


def _lines(text: str, variables: Attributes, inherited: Attributes) -> Iterator[tuple[str, str]]:
    """(tag, value), with no tag for an address. EXT-X-DEFINE is applied, and fills `variables`."""
    size = 0
    for match in re.finditer(r"[^\r\n]+", text):
        line = match[0].strip()
        if len(line) > _LONGEST_LINE:
            raise Malformed(f"its playlist has a line of over {_LONGEST_LINE} characters")
        if variables:
            line = _VARIABLE.sub(lambda name: variables.get(name[1], name[0])[:4096], line)
        if (size := size + len(line)) > 2 * limits.MANIFEST_BYTES:
            raise Malformed("its playlist's variables expand without bound")
        if line.startswith("#EXT-X-DEFINE:"):
            given = _attributes(line.partition(":")[2])
            name = given.get("NAME") or given.get("IMPORT", "")
            variables[name] = given.get("VALUE", inherited.get(name, ""))
        elif line.startswith("#EXT"):
            tag, _, value = line[1:].partition(":")
            yield tag, value.strip()
        elif line and not line.startswith("#"):
            yield "", line


def _attributes(text: str) -> Attributes:
    return {name: quoted or bare.strip() for name, quoted, bare in _ATTRIBUTE.findall(text)}


def _integer(text: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,20}", text):
        raise Malformed(f"its playlist's {what} is not a number")
    return int(text)


def _duration(text: str) -> float:
    try:
        if 0 <= (seconds := float(text)) <= _LONGEST_SEGMENT:
            return seconds
    except ValueError:
        pass
    raise Malformed("its playlist has an #EXTINF that is not a duration")


def _byte_range(text: str, previous_end: int) -> tuple[int, int]:
    length, _, offset = text.partition("@")
    start = _integer(offset, "BYTERANGE") if offset else previous_end
    return start, start + _integer(length, "BYTERANGE")


def _key(attributes: Attributes, url: str) -> SegmentKey | None:
    method = attributes.get("METHOD", "")
    if method == "NONE":
        return None
    if method not in _METHODS:
        raise Malformed(f"its playlist's encryption method {method[:40]!r} is unknown")
    uri = attributes.get("URI")
    is_plain = attributes.get("KEYFORMAT", "identity") == "identity"
    named = PlaylistKey(url, uri if is_plain and not (uri or "").startswith("skd:") else None)
    return SegmentKey(
        _METHODS[method], named, _block(attributes, "IV"), _block(attributes, "KEYID")
    )


def _block(attributes: Attributes, name: str) -> bytes | None:
    if name not in attributes:
        return None
    if not (digits := re.fullmatch(r"(?:0[xX])?([0-9a-fA-F]{1,32})", attributes[name])):
        raise Malformed(f"its playlist's {name} is not a 128-bit number in hex")
    return int(digits[1], 16).to_bytes(16)
