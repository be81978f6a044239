"""Parses HLS playlists (RFC 8216 and its second edition): multivariant ones, and media ones."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from urllib.parse import unquote, urljoin, urlsplit

from player.drm.encryption import Scheme
from player.drm.fields import Malformed
from player.source import limits
from player.source.manifest.model import (
    ContentSteering,
    Labels,
    Representation,
    Segment,
    SegmentKey,
    is_audio_codec,
    unix_time,
)
from player.source.net.addresses import declare_secret, is_secret_name, resolve
from player.source.presentation import Rendition
from player.source.samples import Kind, PlaylistKey, TimedMetadata

Attributes = dict[str, str]

_ATTRIBUTE = re.compile(r'(?:^|,)\s*([A-Z0-9-]+)=(?:"([^"]*)"|([^,"]*))')
_VARIABLE = re.compile(r"\{\$([\w-]{1,64})\}")
_KINDS = {"AUDIO": Kind.AUDIO, "SUBTITLES": Kind.TEXT}
_ROLES = {
    "public.accessibility.describes-video": "description",
    "public.accessibility.describes-music-and-sound": "caption",
    "public.easy-to-read": "easyreader",
}
_METHODS = {
    "AES-128": Scheme.AES_128,
    "AES-256-GCM": Scheme.AES_256_GCM,
    "SAMPLE-AES": Scheme.SAMPLE_AES,
    "SAMPLE-AES-CTR": Scheme.SAMPLE_AES,
    "SAMPLE-AES-CENC": Scheme.SAMPLE_AES,
}
_LONGEST_SECONDS = 1e6
_LONGEST_LINE = 1 << 16
_SHORTEST_SEGMENT = 0.001  # so that no two segments begin together
_MOST_KEY_FORMATS = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class HlsRepresentation(Representation):
    """A variant stream, or the rendition that an EXT-X-MEDIA tag describes."""

    uri: str | None  # None for audio that is in the variant's own segments
    stable_id: str | None = None
    groups_named: frozenset[tuple[Kind, str]] = frozenset()  # by a variant

    @property
    def is_separate(self) -> bool:
        return self.uri is not None

    def is_copy_of(self, other: Representation) -> bool:
        return self.rendition[1:] == other.rendition[1:] and self.labels == other.labels

    def goes_with(self, video: Representation) -> bool:
        return (
            isinstance(video, HlsRepresentation) and (self.kind, self.group) in video.groups_named
        )

    def is_inside(self, video: Representation) -> bool:
        return isinstance(video, HlsRepresentation) and self.uri in (None, video.uri)


class Multivariant(NamedTuple):
    representations: list[HlsRepresentation]
    variables: Attributes
    start_offset: float | None = None  # of EXT-X-START; a negative one counts from the end
    steering: ContentSteering | None = None
    key_ids: Sequence[bytes] = ()  # of its EXT-X-SESSION-KEY tags
    audio_variants: Sequence[HlsRepresentation] = ()  # with no video, beside others that have it


@dataclass(frozen=True)
class MediaPlaylist:
    """As parsed, its first segment starts at zero. `hls_merge` moves it onto the timeline."""

    segments: Sequence[Segment] = ()
    is_finished: bool = False
    target: float = 0.0  # the longest that a segment lasts
    part_target: float | None = None  # the same for a part, if it has parts
    hold_back: float | None = None
    part_hold_back: float | None = None
    can_block: bool = False
    skip_until: float | None = None  # how far from the end a delta update may leave segments out
    start_offset: float | None = None
    date_ranges: Sequence[TimedMetadata] = ()  # whose times are Unix times
    # The last segment number and part index of other playlists, by their addresses.
    rendition_reports: Mapping[str, tuple[int, int | None]] = field(default_factory=dict)

    @property
    def end(self) -> float:
        return self.segments[-1].end if self.segments else 0.0

    @property
    def complete_segments(self) -> Sequence[Segment]:
        segments = self.segments
        return segments[:-1] if segments and segments[-1].is_unfinished else segments


def parse_multivariant(text: str, url: str) -> Multivariant | None:
    """Return None for a media playlist."""
    if "#EXT-X-STREAM-INF" not in text:
        return None
    variants: list[HlsRepresentation] = []
    media: list[HlsRepresentation] = []
    variables: Attributes = {}
    key_ids: list[bytes] = []
    stream = start = steering = None
    for tag, value in _lines(text, url, variables, {}):
        if tag == "EXT-X-STREAM-INF":
            stream = _attributes(value)
        elif tag == "EXT-X-MEDIA" and (given := _attributes(value)).get("TYPE") in _KINDS:
            media.append(_rendition(given))
        elif tag == "EXT-X-SESSION-KEY":
            with suppress(Malformed):
                key_ids += filter(None, [_hex_block(_attributes(value), "KEYID")])
        elif tag == "EXT-X-START":
            start = _start_offset(value)
        elif tag == "EXT-X-CONTENT-STEERING" and "SERVER-URI" in (given := _attributes(value)):
            default = (given["PATHWAY-ID"],) if "PATHWAY-ID" in given else ()
            steering = ContentSteering(resolve(url, given["SERVER-URI"]), default)
        elif not tag and stream is not None:
            variants.append(_variant(str(len(variants) + 1), stream, value))
            stream = None
        if len(variants) + len(media) > limits.RENDITIONS:
            raise Malformed(f"its playlist has over {limits.RENDITIONS} variants and renditions")
    if not variants:
        return None
    pathways = {group: v.pathway for v in reversed(variants) for group in v.groups_named}
    media = [replace(each, pathway=pathways.get((each.kind, each.group))) for each in media]
    with_video = [
        v
        for v in variants
        if v.rendition.height or not v.codecs or not all(map(is_audio_codec, v.codecs))
    ]
    played = with_video or variants
    others = [variant for variant in variants if variant not in played]
    return Multivariant(played + media, variables, start, steering, key_ids, others)


def _variant(name: str, given: Attributes, uri: str) -> HlsRepresentation:
    size = re.fullmatch(r"(\d{1,9})[xX](\d{1,9})", given.get("RESOLUTION", ""))
    rendition = Rendition(
        name,
        _whole_number(given.get("BANDWIDTH", "0").partition(".")[0], "BANDWIDTH"),
        int(size[1]) if size else None,
        int(size[2]) if size else None,
        given.get("CODECS"),
    )
    return HlsRepresentation(
        kind=Kind.VIDEO,
        rendition=rendition,
        group="",
        frame_rate=_optional_number(given, "FRAME-RATE"),
        pathway=given.get("PATHWAY-ID", "."),
        uri=uri,
        stable_id=given.get("STABLE-VARIANT-ID"),
        groups_named=frozenset((kind, given[key]) for key, kind in _KINDS.items() if key in given),
    )


def _rendition(given: Attributes) -> HlsRepresentation:
    roles = [_ROLES.get(name.strip()) for name in given.get("CHARACTERISTICS", "").split(",")]
    roles += ["forced-subtitle"] * (given.get("FORCED") == "YES")
    is_default = given.get("DEFAULT") == "YES"
    return HlsRepresentation(
        kind=_KINDS[given["TYPE"]],
        rendition=Rendition(given.get("NAME", ""), 0),
        group=given.get("GROUP-ID", ""),
        labels=Labels(
            given.get("LANGUAGE"), given.get("NAME"), tuple(filter(None, roles)), is_default
        ),
        channels=_optional_number(given, "CHANNELS"),
        uri=given.get("URI"),
        stable_id=given.get("STABLE-RENDITION-ID"),
    )


def parse_media(
    text: str, url: str, inherited: Attributes, previous: MediaPlaylist | None = None
) -> MediaPlaylist:
    """`previous` is the last result for this playlist, which supplies what a delta update skips."""
    parser = _MediaParser(url, previous, has_several=text.count("#EXTINF") > 1)
    for tag, value in _lines(text, url, {}, inherited):
        parser.read(tag, value)
    return parser.finish()


def _played_numbers(previous: MediaPlaylist | None) -> range:
    """The segments whose parts a reload need not parse again, as they ended a while ago."""
    if not previous or not previous.segments:
        return range(0)
    last = previous.segments[-1]
    has_just_begun = last.duration < previous.target / 4
    return range(previous.segments[0].number, last.number - has_just_begun)


class _MediaParser:
    """Holds the state that tags hand on to the segments after them."""

    def __init__(self, url: str, previous: MediaPlaylist | None, has_several: bool) -> None:
        self._url, self._previous, self._has_several = url, previous, has_several
        self._played = _played_numbers(previous)
        self._playlist = MediaPlaylist()
        self._keys = _Keys(url)
        self._segments: list[Segment] = []
        self._date_ranges: dict[str, Attributes] = {}
        self._reports: dict[str, tuple[int, int | None]] = {}
        self._time = 0.0
        self._number = self._discontinuity = self._range_end = self._part_range_end = 0
        self._date: float | None = None
        self._init: Segment | None = None
        # These describe only the next segment.
        self._parts: list[Segment] = []
        self._duration: float | None = None
        self._byte_range: tuple[int, int] | None = None
        self._is_gap = False

    def read(self, tag: str, value: str) -> None:
        match tag:
            case "":
                self._add_segment(value)
            case "EXTINF":
                self._duration = self._segment_duration(value.partition(",")[0])
            case "EXT-X-GAP":
                self._is_gap = True
            case "EXT-X-BYTERANGE":
                self._byte_range = _byte_range(value, self._range_end)
                self._range_end = self._byte_range[1]
            case "EXT-X-KEY":
                self._keys.add(_attributes(value))
            case "EXT-X-MAP":
                self._init = self._initialization(_attributes(value))
            case "EXT-X-MEDIA-SEQUENCE":
                self._number = _whole_number(value, tag)
            case "EXT-X-DISCONTINUITY-SEQUENCE":
                self._discontinuity = _whole_number(value, tag)
            case "EXT-X-DISCONTINUITY":
                self._discontinuity += 1
            case "EXT-X-SKIP":
                self._restore(_whole_number(_attributes(value).get("SKIPPED-SEGMENTS", ""), tag))
            case "EXT-X-PART":
                if self._number not in self._played or "BYTERANGE" in value:
                    self._add_part(_attributes(value))
            case "EXT-X-ENDLIST" | "EXT-X-PLAYLIST-TYPE" if value in ("", "VOD"):
                self._playlist = replace(self._playlist, is_finished=True)
            case _:
                with suppress(Malformed):  # playback can do without these tags
                    self._read_optional(tag, value)

    def finish(self) -> MediaPlaylist:
        playlist, segments = self._playlist, self._segments
        target = playlist.target or max((s.duration for s in segments), default=1.0)
        published = sum(part.duration for part in self._parts if not part.is_hint)
        if self._parts and not playlist.is_finished:
            unfinished = self._segment("", None, published)
            segments.append(unfinished._replace(parts=tuple(self._parts), is_unfinished=True))
        dated = next((s for s in segments if s.date is not None), None)
        for index, segment in enumerate(segments):
            if not dated or dated.date is None or segment is dated:
                break
            segments[index] = segment._replace(date=dated.date - dated.start + segment.start)
        longest_part = max((p.duration for s in segments[-2:] for p in s.parts), default=None)
        return replace(
            playlist,
            segments=segments,
            target=target,
            part_target=longest_part and (playlist.part_target or longest_part),
            date_ranges=list(filter(None, map(_date_range, self._date_ranges.values()))),
            rendition_reports=self._reports,
        )

    def _read_optional(self, tag: str, value: str) -> None:
        playlist = self._playlist
        if tag == "EXT-X-PROGRAM-DATE-TIME":
            self._date = unix_time(value)
            return
        given = _attributes(value)
        if tag == "EXT-X-TARGETDURATION":
            self._playlist = replace(playlist, target=_duration(value, tag))
        elif tag == "EXT-X-PART-INF":
            self._playlist = replace(playlist, part_target=_optional_number(given, "PART-TARGET"))
        elif tag == "EXT-X-START":
            self._playlist = replace(playlist, start_offset=_start_offset(value))
        elif tag == "EXT-X-SERVER-CONTROL":
            self._playlist = replace(
                playlist,
                hold_back=_optional_number(given, "HOLD-BACK"),
                part_hold_back=_optional_number(given, "PART-HOLD-BACK"),
                can_block=given.get("CAN-BLOCK-RELOAD") == "YES",
                skip_until=_optional_number(given, "CAN-SKIP-UNTIL"),
            )
        elif tag == "EXT-X-PRELOAD-HINT" and given.get("TYPE") == "PART":
            self._add_hint(given)
        elif tag == "EXT-X-DATERANGE":  # a later tag with the same ID adds to an earlier one
            self._date_ranges.setdefault(given.get("ID", ""), {}).update(given)
        elif tag == "EXT-X-RENDITION-REPORT":
            part = _whole_number(given["LAST-PART"], tag) if "LAST-PART" in given else None
            with suppress(ValueError):
                address = urljoin(self._url, given.get("URI", "")).partition("?")[0]
                self._reports[address] = _whole_number(given.get("LAST-MSN", ""), tag), part

    def _segment_duration(self, text: str) -> float:
        """Where timestamps jump or wrap, some packagers give a segment the length of the jump."""
        target = self._playlist.target
        seconds = _duration(text, "EXTINF", signed=bool(target))
        is_jump = self._has_several and target and seconds > max(100 * target, 3600.0)
        return target if seconds < 0 or is_jump else max(seconds, _SHORTEST_SEGMENT)

    def _segment(self, uri: str, byte_range: tuple[int, int] | None, duration: float) -> Segment:
        return Segment(
            self._url,
            uri,
            byte_range,
            self._time,
            duration,
            self._init,
            self._keys.current(),
            self._number,
            self._discontinuity,
            self._date,
            is_gap=self._is_gap,
        )

    def _add_segment(self, uri: str) -> None:
        if self._duration is None:
            raise Malformed("its playlist has a segment without #EXTINF")
        segment = self._segment(uri, self._byte_range, self._duration)
        self._append(segment._replace(parts=tuple(self._parts)) if self._parts else segment)
        self._parts, self._duration, self._byte_range, self._is_gap = [], None, None, False

    def _append(self, segment: Segment) -> None:
        if len(self._segments) >= limits.SEGMENTS:
            raise Malformed(f"its playlist has over {limits.SEGMENTS:,} segments")
        self._segments.append(segment)
        self._time, self._number = segment.end, segment.number + 1
        self._date = None if segment.date is None else segment.date + segment.duration

    def _add_part(self, given: Attributes) -> None:
        byte_range = None
        if "BYTERANGE" in given:
            byte_range = _byte_range(given["BYTERANGE"], self._part_range_end)
            self._part_range_end = byte_range[1]
        duration = max(_duration(given.get("DURATION", ""), "EXT-X-PART"), _SHORTEST_SEGMENT)
        part = self._segment(given.get("URI", ""), byte_range, duration)
        is_independent, is_gap = given.get("INDEPENDENT") == "YES", given.get("GAP") == "YES"
        self._append_part(part, is_independent=is_independent, is_gap=is_gap)

    def _add_hint(self, given: Attributes) -> None:
        if (self._parts and self._parts[-1].is_hint) or not self._playlist.part_target:
            return
        hint = self._segment(given.get("URI", ""), None, self._playlist.part_target)
        if "BYTERANGE-START" in given or "BYTERANGE-LENGTH" in given:
            start = _whole_number(given.get("BYTERANGE-START", "0"), "BYTERANGE-START")
            length = given.get("BYTERANGE-LENGTH")
            end = start + _whole_number(length, "BYTERANGE-LENGTH") if length else None
            hint = hint._replace(byte_range=(start, end))
        self._append_part(hint, is_hint=True)

    def _append_part(self, part: Segment, **flags: Any) -> None:
        # A segment that is encrypted as a whole can be decrypted only once it is complete.
        if part.uri and not (part.key and part.key.scheme.covers_segment):
            start = self._parts[-1].end if self._parts else self._time
            self._parts.append(part._replace(start=start, is_part=True, is_chunked=True, **flags))

    def _restore(self, count: int) -> None:
        """Take the segments that a delta update skips from the previous copy."""
        if not self._previous:  # it was not asked for, so what it does list is all there is
            self._number += count
            return
        known = self._previous.complete_segments
        first = self._number - known[0].number if known else -1
        if count and not 0 <= first <= len(known) - count:
            raise Malformed("its playlist is a delta update for a copy that was never loaded")
        for segment in known[first : first + count]:
            self._append(segment._replace(start=self._time, parts=()))
            self._discontinuity, self._init = segment.discontinuity, segment.init
            self._range_end = (segment.byte_range and segment.byte_range[1]) or 0
            self._keys.restore(segment.key)

    def _initialization(self, given: Attributes) -> Segment:
        byte_range = _byte_range(given["BYTERANGE"], 0) if "BYTERANGE" in given else None
        init, key = Segment(self._url, given.get("URI", ""), byte_range), self._keys.current()
        if not key or not key.scheme.covers_segment:
            return init
        return init._replace(key=key, number=0 if key.iv else self._number)


class _Keys:
    """The EXT-X-KEY tags in force. Each lasts until the next of its KEYFORMAT (4.3.2.4)."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._by_format: dict[str, Attributes] = {}
        self._key: SegmentKey | None = None
        self._has_changed = False

    def add(self, given: Attributes) -> None:
        name = given.get("KEYFORMAT", "identity")
        if given.get("URI", "").startswith("skd:") and name == "identity":
            name = "skd"
        self._by_format.pop(name, None)
        if given.get("METHOD") != "NONE":
            if len(self._by_format) < _MOST_KEY_FORMATS or name == "identity":
                self._by_format[name] = given
        elif name == "identity":
            self._by_format.clear()
        self._has_changed = True

    def restore(self, key: SegmentKey | None) -> None:
        self._key, self._has_changed = key, False

    def current(self) -> SegmentKey | None:
        if self._has_changed:
            self.restore(self._choose())
        return self._key

    def _choose(self) -> SegmentKey | None:
        """Prefer the identity format. With any other, the user has to supply the key."""
        tags = list(self._by_format.values())[::-1]
        if not tags:
            return None
        identity = self._by_format.get("identity")
        best = identity or max(tags, key=lambda given: given.get("METHOD") in _METHODS)
        if (method := best.get("METHOD", "")) not in _METHODS:
            raise Malformed(f"its playlist's encryption method {method[:40]!r} is unknown")
        key_id = _hex_block(best, "KEYID")
        for other in tags:
            with suppress(Malformed):
                is_same = other.get("METHOD") == method
                key_id = key_id or (_hex_block(other, "KEYID") if is_same else None)
        address = PlaylistKey(self._url, identity.get("URI") if identity else None)
        if address.uri:
            with suppress(ValueError):  # playlists that share a key then fetch it once
                address = PlaylistKey(urljoin(self._url, "/"), urljoin(self._url, address.uri))
        return SegmentKey(_METHODS[method], address, _hex_block(best, "IV"), key_id, method)


def _date_range(given: Attributes) -> TimedMetadata | None:
    try:
        start = unix_time(given.get("START-DATE", ""))
        length = unix_time(given["END-DATE"]) - start if "END-DATE" in given else None
    except Malformed:
        return None
    for name in "DURATION", "PLANNED-DURATION":
        length = length or _optional_number(given, name)
    cues = [cue for cue in given.get("CUE", "").split(",") if cue in ("PRE", "POST")]
    value = next(iter(cues + [name for name in given if name.startswith("SCTE35-")]), "")
    scheme, name = given.get("CLASS", ""), given.get("ID", "")
    return TimedMetadata("EXT-X-DATERANGE", start, max(length or 0.0, 0.0), scheme, value, name)


def _lines(
    text: str, url: str, variables: Attributes, inherited: Attributes
) -> Iterator[tuple[str, str]]:
    """Give each line's tag and value, with an empty tag for an address.

    EXT-X-DEFINE tags are applied here, and are added to `variables`.
    """
    if not text.lstrip().startswith("#EXTM3U"):
        raise Malformed("it names a playlist that does not start with #EXTM3U")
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
            if name := given.get("QUERYPARAM"):
                variables[name] = _query_parameter(url, name)
            else:
                name = given.get("NAME") or given.get("IMPORT", "")
                variables[name] = given.get("VALUE", inherited.get(name, ""))
            if "QUERYPARAM" in given or is_secret_name(name):
                declare_secret(variables[name])
        elif line.startswith("#EXT"):
            tag, _, value = line[1:].partition(":")
            yield tag, value.strip()
        elif line and not line.startswith("#"):
            yield "", line


def _query_parameter(url: str, name: str) -> str:
    for parameter in urlsplit(url).query.split("&"):
        if parameter.startswith(f"{name}="):
            return unquote(parameter.partition("=")[2])
    raise Malformed(f"its playlist wants {name[:40]!r} in the query of its own address")


def _attributes(text: str) -> Attributes:
    return {name: quoted or bare.strip() for name, quoted, bare in _ATTRIBUTE.findall(text)}


def _whole_number(text: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,20}", text):
        raise Malformed(f"its playlist's {what} is not a number")
    return int(text)


def _duration(text: str, what: str, signed: bool = False) -> float:
    with suppress(ValueError):
        if -_LONGEST_SECONDS * signed <= (seconds := float(text)) <= _LONGEST_SECONDS:
            return seconds
    raise Malformed(f"its playlist has an #{what} that is not a duration")


def _optional_number(given: Attributes, name: str) -> float | None:
    with suppress(Malformed):
        return _duration(given.get(name, ""), name) or None
    return None


def _start_offset(value: str) -> float:
    return _duration(_attributes(value).get("TIME-OFFSET", ""), "EXT-X-START", signed=True)


def _byte_range(text: str, previous_end: int) -> tuple[int, int]:
    length, _, offset = text.partition("@")
    start = _whole_number(offset, "BYTERANGE") if offset else previous_end
    return start, start + _whole_number(length, "BYTERANGE")


def _hex_block(given: Attributes, name: str) -> bytes | None:
    if name not in given:
        return None
    if not (digits := re.fullmatch(r"(?:0[xX])?([0-9a-fA-F]{1,32})", given[name])):
        raise Malformed(f"its playlist's {name} is not a 128-bit number in hex")
    return int(digits[1], 16).to_bytes(16)
