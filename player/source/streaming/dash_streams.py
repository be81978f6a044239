"""An MPD's chosen streams."""

from collections.abc import Sequence

from player.drm.fields import Malformed
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.fetch.byte_access import Data
from player.source.manifest.dash import Representation, Unsupported, parse_manifest
from player.source.manifest.dash_addressing import Addressing
from player.source.manifest.renditions import choose_rendition
from player.source.presentation import Presentation, open_file, optional_captions
from player.source.reading import Context
from player.source.samples import Demuxer, Kind, Track
from player.source.streaming.caption_segments import Documents
from player.source.streaming.segment_stream import SegmentStream

_DOCUMENTS = {
    "text/vtt": ("webvtt", TextCodec.WEBVTT_FILE),
    "application/ttml+xml": ("ttml", TextCodec.TTML_FILE),
}


def open_dash(context: Context, data: Data, wish: str | None, audio: bool) -> Presentation:
    try:
        offered, title = parse_manifest(data.whole(limits.MANIFEST_BYTES, "a manifest"), data.url)
    except Unsupported as refusal:
        raise context.error(str(refusal)) from None
    videos, sounds, texts = ([r for r in offered if r.kind is kind] for kind in Kind)
    if not videos and not sounds:
        raise Malformed("its manifest has no video or audio representation")

    presentation = Presentation("dash", title=title)
    if videos:
        presentation.renditions = renditions = [video.rendition for video in videos]
        presentation.rendition = choose_rendition(renditions, wish)
        kinds = [Kind.VIDEO, Kind.TEXT] if sounds else list(Kind)
        _add(context, presentation, videos[renditions.index(presentation.rendition)], kinds)
    if sounds and (audio or not videos):
        _add(context, presentation, _best_sound(sounds), [Kind.AUDIO])
    for text in list({id(text.levels[1]): text for text in texts}.values())[: limits.TRACKS]:
        with optional_captions(context):
            _add(context, presentation, text, [Kind.TEXT])
    return presentation


def _best_sound(sounds: Sequence[Representation]) -> Representation:
    """The richest of the main adaptation set, or else of the first."""
    group = max(sounds, key=lambda sound: sound.is_main).levels[1]
    members = (sound for sound in sounds if sound.levels[1] is group)
    return max(members, key=lambda sound: sound.rendition.bandwidth)


def _add(
    context: Context, presentation: Presentation, chosen: Representation, kinds: Sequence[Kind]
) -> None:
    addressing = Addressing(chosen)
    demuxer = _open(context, chosen, addressing)
    tracks = [track for track in demuxer.tracks if track.kind in kinds]
    for track in tracks:
        if track.kind is chosen.kind:
            track.language = chosen.get("lang") or track.language
            track.title = chosen.levels[1].findtext("Label") or track.title
            track.default = chosen.is_main
    if chosen.period_duration and not addressing.is_one_file:
        demuxer.end = min(demuxer.end or 0, addressing.time_offset + chosen.period_duration)
    presentation.add(demuxer, tracks, -addressing.time_offset)
    presentation.systems += chosen.systems


def _open(context: Context, chosen: Representation, addressing: Addressing) -> Demuxer:
    if document := _DOCUMENTS.get(chosen.get("mimeType") or ""):
        track = Track(Kind.TEXT, document[0], text_codec=document[1])
        return Documents(context, track, addressing.segments())
    if addressing.is_one_file:
        data = context.resources.enter_context(context.fetcher.open_file(addressing.base_url))
        return open_file(context, data)
    return SegmentStream(context, addressing.segments())
