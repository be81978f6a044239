"""Compares what a manifest says about a track with what its media holds."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from uuid import UUID

from player.checker.counters import COUNTER_SCHEMES
from player.checker.walk import LoadedSegment
from player.drm.encryption import Scheme
from player.drm.fields import Fields, Malformed
from player.drm.key_formats import format_key_id
from player.drm.pssh import DrmSystem, parse_pssh
from player.source.demux.mp4.movie import Movie
from player.source.manifest.dash import DashRepresentation
from player.source.manifest.hls import HlsRepresentation
from player.source.manifest.model import Representation
from player.source.samples import CodecConfig, Kind, Sample, Track

Mismatch = tuple[str, str]
"""A rule and a message."""

# How a codec string may begin (RFC 6381), by FFmpeg's name for the codec.
_CODEC_STRINGS = {
    "h264": ("avc", "dva"),
    "hevc": ("hvc", "hev", "dvh"),
    "av1": ("av01", "dav1"),
    "vp8": ("vp8", "vp08"),
    "vp9": ("vp9", "vp09"),
    "aac": ("mp4a.40", "mp4a.66", "mp4a.67", "mp4a.68"),
    "mp3": ("mp4a.40.34", "mp4a.69", "mp4a.6b", "mp3"),
    "ac3": ("ac-3", "mp4a.a5"),
    "eac3": ("ec-3", "mp4a.a6"),
    "opus": ("opus", "mp4a.ad"),
    "vorbis": ("vorbis",),
    "flac": ("flac",),
    "alac": ("alac",),
    "webvtt": ("wvtt", "vtt"),
    "ttml": ("stpp", "ttml"),
}
_ANNEX_B_SPS = re.compile(rb"\0\0\x01[\x27\x47\x67](...)", re.DOTALL)
_PLAYREADY_KEY_ID = re.compile(r'<KID(?:>|[^>]* VALUE=")([\w+/]{22}==)')
_WIDEVINE_KEY_ID = 2 << 3 | 2  # the protobuf tag of field 2, which has a length


def is_signalled(loaded: LoadedSegment, track: Track) -> bool:
    """Whether the manifest or the track's own header says that it is encrypted."""
    if not loaded.request:
        return bool(track.scheme)
    _, representation, segment, _ = loaded.request
    is_described = isinstance(representation, DashRepresentation) and representation.protections
    return bool(track.scheme or segment.key or is_described)


def encryption_mismatches(loaded: LoadedSegment, samples: list[Sample]) -> Iterator[Mismatch]:
    """`samples` are one track's. Key rotation leaves DASH's default_KID and pssh behind."""
    used = [sample.encryption for sample in samples if sample.encryption]
    if not used or not loaded.request:
        return
    _, representation, segment, _ = loaded.request
    scheme, key_ids = used[0].scheme, {each.key_id for each in used if each.key_id}
    listed = ", ".join(sorted(map(format_key_id, key_ids)))
    if not isinstance(representation, DashRepresentation):
        if not (key := segment.key):
            yield "scheme-mismatch", f"the media is {scheme}, but the playlist has no EXT-X-KEY"
            return
        if key.scheme.covers_segment or (key.method != "SAMPLE-AES") != (scheme in COUNTER_SCHEMES):
            yield "scheme-mismatch", f"the playlist says {key.method}, but the media is {scheme}"
        if key.key_id and key_ids and key.key_id not in key_ids:
            stated = format_key_id(key.key_id)
            yield "key-id-mismatch", f"the playlist's KEYID is {stated}; the media's is {listed}"
        return
    protection = representation.protection
    if not representation.protections:
        yield "scheme-mismatch", f"the media is {scheme}, but there is no ContentProtection"
    elif protection.scheme not in (None, Scheme.CENC if scheme is Scheme.WEBM else scheme):
        yield "scheme-mismatch", f"the manifest says {protection.scheme}, but the media is {scheme}"
    defaults = _default_key_ids(loaded, samples[0].track)
    if protection.key_id and protection.key_id not in key_ids | defaults:
        stated = format_key_id(protection.key_id)
        yield "key-id-mismatch", f"the manifest's default_KID is {stated}; the media's is {listed}"
    if key_ids <= defaults or not isinstance(loaded.init, Movie):
        for message in _pssh_faults(representation, loaded.systems, key_ids | defaults):
            yield "pssh-mismatch", message


def _default_key_ids(loaded: LoadedSegment, track: Track) -> set[bytes]:
    if isinstance(loaded.init, Movie) and (own := loaded.init.tracks.get(track.id)):
        return {each.protection.key_id for each in own.descriptions if each.protection}
    return set(track.key_ids)


def _pssh_faults(
    representation: DashRepresentation, in_media: Sequence[DrmSystem], key_ids: set[bytes]
) -> Iterator[str]:
    for descriptor in representation.protections:
        if not (text := descriptor.findtext("pssh")):
            continue
        try:
            box = base64.b64decode("".join(text.split()), validate=True)
            if box[4:8] != b"pssh" or int.from_bytes(box[:4]) != len(box):
                raise ValueError
            stated = parse_pssh(box[8:])
        except (ValueError, Malformed):
            yield "the manifest's cenc:pssh is not a whole pssh box in base64"
            continue
        name = stated.name or format_key_id(stated.id)
        named = _named_key_ids(stated)
        twins = [system for system in in_media if system.id == stated.id]
        if stated.id.hex() not in descriptor.get("schemeIdUri", "").lower().replace("-", ""):
            yield f"the manifest has a {name} pssh box under another system's schemeIdUri"
        elif named and not named & key_ids:
            listed = ", ".join(sorted(map(format_key_id, named))[:4])
            yield f"the manifest's {name} pssh box is for {listed}, which the track does not use"
        elif twins and not any(_is_same_header(stated, twin) for twin in twins):
            yield f"the manifest's {name} pssh box differs from the one in the media"


def _is_same_header(one: DrmSystem, other: DrmSystem) -> bool:
    """Only a version 1 box lists key IDs, and their order does not matter."""
    lists = set(one.key_ids), set(other.key_ids)
    return one.data == other.data and (lists[0] == lists[1] or not all(lists))


def _named_key_ids(system: DrmSystem) -> set[bytes]:
    """Widevine and PlayReady name their keys in their own data, if at all."""
    found = set(system.key_ids)
    with suppress(Malformed, ValueError):
        if system.name == "PlayReady":
            names = _PLAYREADY_KEY_ID.findall(system.data.decode("utf-16-le", "replace"))
            found |= {UUID(bytes_le=base64.b64decode(name)).bytes for name in names}
        fields = Fields(system.data, "a Widevine header")
        while system.name == "Widevine" and fields.remaining:
            tag, number = _varint(fields), _varint(fields)
            value = fields.take(number) if tag & 7 == 2 else b""
            found |= {value} if tag == _WIDEVINE_KEY_ID and len(value) == 16 else set()
    return found


def _varint(fields: Fields) -> int:
    value = 0
    for shift in range(0, 70, 7):
        value |= ((byte := fields.number(1)) & 0x7F) << shift
        if byte < 0x80:
            break
    return value


def coding_mismatches(
    track: Track,
    config: CodecConfig | None,
    listed: Representation,
    others: Sequence[Representation],
) -> Iterator[Mismatch]:
    """`others` is the rest of the period. In HLS, the variants name their audio's codec."""
    holders = [listed]
    if isinstance(listed, HlsRepresentation) and listed.kind is not Kind.VIDEO:
        holders = [each for each in others if listed.goes_with(each) and track.kind is Kind.AUDIO]
    name = config.name if config else track.codec_name
    for holder in holders if name in _CODEC_STRINGS else ():
        matching = [each for each in holder.codecs if each.startswith(_CODEC_STRINGS[name])]
        if holder.codecs and not matching:
            stated = holder.rendition.codecs
            yield "codec-mismatch", f"the manifest's codecs are {stated}, but the media has {name}"
        own = _profile_and_level(config) if config and matching else None
        if own and all(_stated_profile_and_level(each) not in (own, None) for each in matching):
            message = f"the manifest says {matching[0]}, but the media is profile {own[0]}"
            yield "profile-level", f"{message}, level {own[1]}"
    if not config or track.kind is not Kind.AUDIO:
        return
    # HE-AAC may be described by its core, which has half the rate and, in version 2, one channel.
    is_extended = any(c in ("mp4a.40.5", "mp4a.40.29") for each in holders for c in each.codecs)
    for stated_value, value, unit in (
        (listed.sample_rate, config.sample_rate, "Hz"),
        (listed.channels, config.channels, "channels"),
    ):
        allowed = (value, value * 2, value / 2) if is_extended else (value,)
        is_object_based = name == "eac3" and unit == "channels" and (stated_value or 0) > 8
        if stated_value and value and stated_value not in allowed and not is_object_based:
            yield (
                "audio-format",
                f"the manifest says {stated_value:g} {unit}; the media has {value}",
            )


def _profile_and_level(config: CodecConfig) -> tuple[int, int] | None:
    """Read the numbers that a codec string would have, from an avcC, hvcC or av1C record."""
    record = config.extradata
    if config.name == "h264" and record.startswith(b"\1") and len(record) > 3:
        return record[1], record[3]
    if config.name == "h264" and (sps := _ANNEX_B_SPS.search(record)):
        return sps[1][0], sps[1][2]
    if config.name == "hevc" and record.startswith(b"\1") and len(record) > 12:
        return record[1] & 0x1F, record[12]
    if config.name == "av1" and record.startswith(b"\x81") and len(record) > 1:
        return record[1] >> 5, record[1] & 0x1F
    return None


def _stated_profile_and_level(codec: str) -> tuple[int, int] | None:
    if found := re.fullmatch(r"avc\d\.([0-9a-f]{2})[0-9a-f]{2}([0-9a-f]{2})", codec):
        return int(found[1], 16), int(found[2], 16)
    found = re.match(r"h(?:vc|ev)1\.[abc]?(\d{1,3})\.\w+\.[lh](\d{1,3})", codec)
    found = found or re.match(r"av01\.(\d)\.(\d\d)", codec)
    return (int(found[1]), int(found[2])) if found else None


def fits_size(listed: Representation, width: int, height: int, pixel_aspect: float) -> bool:
    """Packagers differ on whether they state the coded size or the displayed one."""
    stated_width, stated_height = listed.rendition.width, listed.rendition.height
    sizes = (width, height), (width * pixel_aspect, height), (width, height / pixel_aspect)
    return any(
        abs((stated_width or across) - across) < 1.5 and abs((stated_height or down) - down) < 1.5
        for across, down in sizes
    )
