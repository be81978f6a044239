"""A playlist's chosen streams, all on the playlist's own clock."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Sequence
from functools import partial

from player.drm.fields import Malformed
from player.host.text_files import decode_text
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.fetch.addresses import resolve
from player.source.fetch.byte_access import Data, Resource
from player.source.manifest.hls import Attributes, Live, Variant, parse_media, parse_multivariant
from player.source.manifest.renditions import choose_rendition
from player.source.manifest.segments import MPEG_CLOCK, Segment, unwrapped
from player.source.presentation import Part, Presentation, optional_captions
from player.source.reading import Context
from player.source.samples import Demuxer, Kind, Track
from player.source.streaming.caption_segments import Documents
from player.source.streaming.segment_stream import SegmentStream

_SAME_CLOCK = 5.0  # seconds; streams further apart than this do not share timestamps
_SOUND_CODECS = ("mp4a", "ac-3", "ec-3", "opus", "flac", "alac")


class _HlsStream(SegmentStream):
    """Timestamps may start anywhere, wrap, and jump at each discontinuity."""

    def __init__(
        self, context: Context, segments: Sequence[Segment], leader: _HlsStream | None = None
    ) -> None:
        super().__init__(context, segments, Kind.AUDIO if leader else Kind.VIDEO)
        self._leader = leader
        self._offsets: dict[int, float] = {0: self._agreed(0, segments[0].start - self.start)}
        self.start += self._offsets[0]
        if key := next((segment.key for segment in segments if segment.key), None):
            for track in self.tracks:
                track.scheme = track.scheme or key.scheme
                track.key_ids = track.key_ids or ((key.key_id,) if key.key_id else ())
                track.playlist_key = key.named

    def epoch_offset(self, epoch: int) -> float:
        """What to add to the timestamps between two discontinuities."""
        if epoch not in self._offsets:
            index = bisect_left(self.segments, epoch, key=lambda segment: segment.epoch)
            first = self.segments[min(index, len(self.segments) - 1)]
            self._offsets[epoch] = self._agreed(epoch, first.start - self.start_of(first))
        return self._offsets[epoch]

    def _agreed(self, epoch: int, own: float) -> float:
        shared = unwrapped(self._leader.epoch_offset(epoch), own) if self._leader else own
        return shared if abs(shared - own) < _SAME_CLOCK else own

    def _offset(self, segment: Segment, demuxer: Demuxer, base: float) -> float:
        offset = self.epoch_offset(segment.epoch)
        if demuxer.format == "mp4":
            return offset
        return unwrapped(offset, segment.start - base - demuxer.start)


def open_hls(context: Context, data: Data, wish: str | None, audio: bool) -> Presentation:
    text = _text(data)
    playlist = parse_multivariant(text)
    if not playlist.variants:
        only = _HlsStream(context, _parse(context, text, data.url, {}))
        return Presentation("hls", [Part(only, only.tracks)])

    def segments(uri: str) -> list[Segment]:
        resource = Resource(resolve(data.url, uri))
        with context.fetcher.open(resource, limits.MANIFEST_BYTES) as media:
            return _parse(context, _text(media), media.url, playlist.variables)

    def group(kind: str, name: str | None) -> list[Attributes]:
        return [m for m in playlist.media if (m.get("TYPE"), m.get("GROUP-ID")) == (kind, name)]

    variants = [v for v in playlist.variants if not _is_sound_only(v)] or playlist.variants
    renditions = [variant.rendition for variant in variants]
    variant = variants[renditions.index(choose_rendition(renditions, wish))]
    main = _HlsStream(context, segments(variant.uri))
    presentation = Presentation("hls", renditions=renditions, rendition=variant.rendition)

    sound = max(group("AUDIO", variant.audio), key=_is_default, default={})
    apart = sound.get("URI", variant.uri) != variant.uri
    presentation.add(main, [t for t in main.tracks if not (apart and t.kind is Kind.AUDIO)])
    if apart and audio:
        stream = _HlsStream(context, segments(sound["URI"]), main)
        presentation.add(stream, _labelled(stream, Kind.AUDIO, sound))
    for media in group("SUBTITLES", variant.subtitles)[: limits.TRACKS]:
        with optional_captions(context):
            captions = _open_captions(context, segments(media.get("URI", "")), main)
            presentation.add(captions, _labelled(captions, Kind.TEXT, media))
    return presentation


def _text(data: Data) -> str:
    text = decode_text(data.whole(limits.MANIFEST_BYTES, "a playlist"))
    if not text.lstrip().startswith("#EXTM3U"):
        raise Malformed("it names a playlist that does not start with #EXTM3U")
    return text


def _parse(context: Context, text: str, url: str, variables: Attributes) -> list[Segment]:
    try:
        return parse_media(text, url, variables)
    except Live:
        raise context.error(
            "is a live playlist (it has no #EXT-X-ENDLIST), and only on-demand ones play; "
            "give a finished one"
        ) from None


def _is_sound_only(variant: Variant) -> bool:
    codecs = (variant.rendition.codecs or "").lower().split(",")
    return not variant.rendition.height and all(c.strip().startswith(_SOUND_CODECS) for c in codecs)


def _is_default(media: Attributes) -> bool:
    return media.get("DEFAULT") == "YES"


def _labelled(demuxer: Demuxer, kind: Kind, media: Attributes) -> list[Track]:
    tracks = [track for track in demuxer.tracks if track.kind is kind]
    for track in tracks:
        track.language = media.get("LANGUAGE", track.language)
        track.title, track.default = media.get("NAME"), _is_default(media)
    return tracks


def _open_captions(context: Context, segments: list[Segment], main: _HlsStream) -> Demuxer:
    if segments and segments[0].init and not segments[0].uri.endswith((".vtt", ".webvtt")):
        return _HlsStream(context, segments, main)
    track = Track(Kind.TEXT, "webvtt", text_codec=TextCodec.WEBVTT_FILE)
    return Documents(context, track, segments, partial(_cue_offset, main))


def _cue_offset(main: _HlsStream, segment: Segment, document: bytes) -> float:
    """X-TIMESTAMP-MAP ties cue times to the video's timestamps. Without it, packagers count
    from the start of the playlist."""
    line = re.search(rb"X-TIMESTAMP-MAP=.*", document[:1024])
    ticks = line and re.search(rb"MPEGTS:(\d{1,20})", line[0])
    local = line and re.search(rb"LOCAL:(?:(\d{1,9}):)?(\d\d):(\d\d\.\d{1,9})", line[0])
    if not ticks or not local:
        return 0.0
    seconds = int(local[1] or 0) * 3600 + int(local[2]) * 60 + float(local[3])
    offset = int(ticks[1]) / MPEG_CLOCK - seconds + main.epoch_offset(segment.epoch)
    first_cue = re.search(rb"(?:(\d{1,9}):)?(\d\d):\d\d\.\d{3}\s+-->", document[:4096])
    cue_time = int(first_cue[1] or 0) * 3600 + int(first_cue[2]) * 60 if first_cue else 0
    return unwrapped(offset, segment.start - cue_time)
