"""The moov box: its tracks, their sample descriptions and their edit lists."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from player.drm.cenc import Defaults, parse_track_defaults
from player.drm.fields import Fields, Malformed
from player.drm.pssh import DrmSystem, parse_pssh
from player.model.events import Emit, Event, EventKind
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.demux.codec_config import config_from_header
from player.source.demux.mp4.boxes import Box, Children, build
from player.source.demux.mp4.sample_encryption import group_descriptions
from player.source.samples import CodecConfig, Kind, Track

_VISUAL_FIELDS = 78
_AUDIO_FIELDS = {0: 28, 1: 44, 2: 64}  # by QuickTime's version of the entry
_PLAIN_FIELDS = 8
_OVERREAD = 64
_KINDS = {b"vide": Kind.VIDEO, b"soun": Kind.AUDIO}
_DASH_ROLE = b"urn:mpeg:dash:role:"
_TEXT_HANDLERS = (b"text", b"sbtl", b"subt", b"clcp", b"subp")
_TEXT_CODECS = {
    b"tx3g": ("mov_text", TextCodec.MOV_TEXT),
    b"text": ("mov_text", TextCodec.MOV_TEXT),
    b"wvtt": ("webvtt", TextCodec.WEBVTT_BOXES),
    b"stpp": ("ttml", TextCodec.TTML_FILE),
    b"c608": ("eia_608", TextCodec.CEA608_BOXES),
}


class Description:
    """One entry of an stsd box: how a track's samples are coded and encrypted."""

    def __init__(self, entry: Box, headers: tuple[bytes, bytes, bytes]) -> None:
        self.type = entry.type
        self.protection: Defaults | None = None
        self.payload = entry.payload()
        self._headers = headers  # of the movie, the track and the media
        if entry.type in (b"drms", b"drmi"):
            raise Malformed("it is protected by FairPlay, not by Common Encryption")
        if entry.type.startswith(b"enc"):
            self._unwrap(entry)

    def _unwrap(self, entry: Box) -> None:
        """Turn an encv or enca entry back into the clear one that it was made from."""
        size, children = _fields_and_children(entry, self.payload)
        wrappers = [box.children() for box in children.all(b"sinf")]
        if not wrappers:
            raise Malformed(f"{entry.name} has no sinf box")
        wrapper = next((w for w in wrappers if w.inside(b"schi").find(b"tenc")), wrappers[0])
        self.type = wrapper.need(b"frma").fields().take(4)
        scheme_type = wrapper.need(b"schm").fields().take(8)[4:]
        defaults = wrapper.inside(b"schi").find(b"tenc")
        self.protection = parse_track_defaults(
            defaults.payload() if defaults else bytes(4), scheme_type
        )
        kept = (box.whole() for box in children.boxes if box.type != b"sinf")
        self.payload = self.payload[:size] + b"".join(kept)

    @cached_property
    def codec(self) -> CodecConfig | None:
        """Has FFmpeg read this entry, wrapped in a movie of one track and no samples."""
        movie_header, track_header, media_headers = self._headers
        entries = build(b"stsd", (1).to_bytes(8), build(self.type, self.payload))
        media = build(b"mdia", media_headers, build(b"minf", build(b"stbl", entries)))
        movie = build(b"ftyp", b"isom", bytes(4)) + build(
            b"moov", movie_header, build(b"trak", track_header, media)
        )
        # FFmpeg reads past the end of a short box, such as an 18-byte colr, and must find zeros.
        movie += build(b"free", bytes(_OVERREAD))
        return config_from_header(movie, "mp4")


def _fields_and_children(entry: Box, payload: bytes) -> tuple[int, Children]:
    if entry.type == b"encv":
        sizes = [_VISUAL_FIELDS]
    elif entry.type == b"enca":
        # ISO's version 1 adds no fields, while QuickTime's does.
        sizes = [_AUDIO_FIELDS.get(int.from_bytes(payload[8:10]), 0), _AUDIO_FIELDS[0]]
    else:
        sizes = [_PLAIN_FIELDS, max(payload.find(b"sinf") - 4, 0)]
    layouts = [(size, entry.children(size)) for size in sizes]
    return next((layout for layout in layouts if layout[1].find(b"sinf")), layouts[0])


class Edit(NamedTuple):
    """One entry of an edit list, in seconds.

    The media from `media_time` on is presented from `start` to `end`.
    """

    start: float = 0.0
    end: float = math.inf
    media_time: float = -math.inf  # with no edit list, nothing is cut

    @property
    def cuts_start(self) -> bool:
        """Whether media is cut before the edit. One that starts at zero keeps negative times."""
        return self.media_time > 0

    @property
    def shift(self) -> float:
        return self.start - self.media_time if math.isfinite(self.media_time) else 0.0


class SampleDefaults(NamedTuple):
    """The values that a fragment's samples have unless the fragment gives its own."""

    description: int = 1
    duration: int = 0
    size: int = 0
    flags: int = 0


class MovieTrack:
    """One trak box, with the `Track` that describes it to the rest of the player."""

    def __init__(self, trak: Children, kind: Kind, mvhd: Box) -> None:
        movie_timescale, _, _ = _timing(mvhd)
        header = trak.need(b"tkhd")
        fields, _, flags = _after_dates(header)
        self.id = fields.number(4)
        media = trak.need(b"mdia").children()
        self.timescale, self.duration, fields = _timing(media.need(b"mdhd"))
        self.edits = _edits(trak.inside(b"edts").find(b"elst"), movie_timescale, self.timescale)
        self.tables = media.need(b"minf").children().need(b"stbl").children()

        media_headers = media.need(b"mdhd").whole() + media.need(b"hdlr").whole()
        headers = (mvhd.whole(), header.whole(), media_headers)
        entries = self.tables.need(b"stsd").children(skip=8).boxes
        if not entries:
            raise Malformed("a track has no sample description")
        self.descriptions = [Description(entry, headers) for entry in entries]
        self.protection = next((d.protection for d in self.descriptions if d.protection), None)
        self.groups = group_descriptions(self.tables, self.protection)

        first = self.descriptions[0]
        self.track = Track(kind, first.type.decode("latin-1"), self.id, default=bool(flags & 1))
        self.track.language = _language(fields.number(2))
        self.track.roles = _roles(trak)
        self.track.scheme = self.protection.scheme if self.protection else None
        if kind is not Kind.TEXT:
            self.track.codec = first.codec
            self.track.codec_name = first.codec.name if first.codec else self.track.codec_name
        elif first.type in _TEXT_CODECS:
            self.track.codec_name, self.track.text_codec = _TEXT_CODECS[first.type]
            self.track.header = _text_header(first)

    def codec(self, description: int) -> CodecConfig | None:
        return self.descriptions[description].codec if self.track.kind is not Kind.TEXT else None

    def description_index(self, number: int) -> int:
        """Turn a number from 1 into an index. As in FFmpeg, one out of range means the first."""
        return number - 1 if 0 < number <= len(self.descriptions) else 0


class Movie:
    """A parsed moov box. A broken track is left out, unless it is the only one or the video."""

    def __init__(self, moov: Box) -> None:
        if moov.end > moov.data.end:
            raise Malformed("it ends inside its index, the moov box")
        children = moov.children()
        mvhd = children.need(b"mvhd")
        traks = [box.children() for box in children.all(b"trak")]
        if len(traks) > limits.TRACKS:
            raise Malformed(f"it has over {limits.TRACKS} tracks")
        chapters = {number for trak in traks for number in _chapter_tracks(trak)}
        self.tracks: dict[int, MovieTrack] = {}
        self._broken: list[tuple[Kind | None, Malformed]] = []
        for trak in traks:
            kind = None
            try:
                if kind := _kind(trak):
                    track = MovieTrack(trak, kind, mvhd)
                    if track.id not in chapters or kind is Kind.AUDIO:
                        self.tracks[track.id] = track
            except Malformed as fault:
                self._broken.append((kind, fault))
        self._require_main_track()
        self.systems = drm_systems(children)
        self.fragmented = children.find(b"mvex") is not None
        self.title = _title(children)
        self.fragment_defaults: dict[int, SampleDefaults] = {}
        for box in children.inside(b"mvex").all(b"trex"):
            fields = box.fields()
            _, track_id, *defaults = (fields.number(4) for _ in range(6))
            self.fragment_defaults[track_id] = SampleDefaults(*defaults)

    def leave_out(self, track: MovieTrack, fault: Malformed) -> None:
        del self.tracks[track.id]
        self._broken.append((track.track.kind, fault))
        self._require_main_track()

    def name_broken_tracks(self, emit: Emit) -> None:
        for kind, fault in self._broken:
            message = f"a broken {f'{kind} ' if kind else ''}track is left out: {fault}"
            emit(Event(EventKind.TRACK_DROPPED, message, kind, cause=str(fault)))

    def _require_main_track(self) -> None:
        """Raise a broken track's fault if it was the only track, or may have been the video."""
        kinds = {track.track.kind for track in self.tracks.values()}
        for kind, fault in self._broken:
            if not kinds or (kind in (Kind.VIDEO, None) and Kind.VIDEO not in kinds):
                raise fault


def drm_systems(children: Children) -> list[DrmSystem]:
    return [parse_pssh(box.payload()) for box in children.all(b"pssh")]


def _kind(trak: Children) -> Kind | None:
    handler = trak.need(b"mdia").children().need(b"hdlr").fields(12).take(12)[8:]
    return Kind.TEXT if handler in _TEXT_HANDLERS else _KINDS.get(handler)


def _roles(trak: Children) -> tuple[str, ...]:
    with suppress(Malformed):
        kinds = (box.payload()[4:256].split(b"\0") for box in trak.inside(b"udta").all(b"kind"))
        roles = (words[1] for words in kinds if words[1:] and words[0].startswith(_DASH_ROLE))
        return tuple(role.decode(errors="replace") for role in roles)
    return ()


def _chapter_tracks(trak: Children) -> list[int]:
    box = trak.inside(b"tref").find(b"chap")
    fields = box.fields(4 * limits.TRACKS) if box else Fields(b"", "")
    return [fields.number(4) for _ in range(fields.remaining // 4)]


def _after_dates(box: Box) -> tuple[Fields, int, int]:
    """Skip a header's two dates. Returns its other fields, the size of a time, and its flags."""
    fields = box.fields()
    version, flags = fields.version_and_flags()
    width = 8 if version else 4
    fields.take(2 * width)
    return fields, width, flags


def _timing(box: Box) -> tuple[int, int, Fields]:
    fields, width, _ = _after_dates(box)
    timescale, duration = fields.number(4), fields.number(width, signed=True)
    if not timescale:
        raise Malformed(f"{box.name} has a timescale of zero")
    return timescale, duration % (1 << 8 * width) if duration != -1 else 0, fields


def _edits(box: Box | None, movie_timescale: int, timescale: int) -> list[Edit]:
    edits: list[Edit] = []
    if box:
        fields = box.fields()
        width = 8 if fields.version_and_flags()[0] else 4
        start = 0.0
        if (count := fields.number(4)) > limits.BOXES_IN_PARENT:
            raise Malformed(f"a track has over {limits.BOXES_IN_PARENT} edits")
        for _ in range(count):
            duration = fields.number(width) / movie_timescale
            media_time = fields.number(width, signed=True)
            fields.take(4)  # the rate, which no packager sets to anything but 1
            if media_time >= 0:
                edits.append(Edit(start, start + duration, media_time / timescale))
            start += duration
    if edits and edits[-1].end == edits[-1].start:
        edits[-1] = edits[-1]._replace(end=math.inf)
    return edits or [Edit()]


def _language(packed: int) -> str | None:
    code = "".join(chr(0x60 + (packed >> shift & 0x1F)) for shift in (10, 5, 0))
    return code if code.isalpha() and code != "und" else None


def _text_header(description: Description) -> bytes:
    """What FFmpeg would call the extradata: tx3g's defaults, or the head of a WebVTT file."""
    extra = description.payload[8:]
    if description.type == b"wvtt":
        return extra[8 : int.from_bytes(extra[:4])] if extra[4:8] == b"vttC" else b""
    return extra if description.type == b"tx3g" else b""


def _title(moov: Children) -> str | None:
    meta = moov.inside(b"udta").find(b"meta")
    value = meta and meta.children(skip=4).inside(b"ilst").inside(b"\xa9nam").find(b"data")
    return value.payload()[8:1024].decode(errors="replace") if value else None
