"""FFmpeg's streams and packets as tracks and samples."""

import base64
import re
from contextlib import suppress
from typing import Any, TypeAlias, cast

import av
from av.container import InputContainer
from av.stream import Disposition, Stream

from player.drm import webm
from player.drm.encryption import Scheme
from player.drm.fields import Malformed
from player.model.events import Emit, Event, EventKind
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.demux.codec_config import config_of
from player.source.demux.headers import sound_frame
from player.source.demux.matroska import subtitle_entries
from player.source.net.byte_access import Data
from player.source.samples import Kind, Sample, Track

Packet: TypeAlias = "av.Packet[Any]"

_KINDS = {"video": Kind.VIDEO, "audio": Kind.AUDIO, "subtitle": Kind.TEXT}
_TEXT_CODECS = {
    "subrip": TextCodec.SUBRIP,
    "text": TextCodec.SUBRIP,
    "ass": TextCodec.ASS,
    "mov_text": TextCodec.MOV_TEXT,
    "webvtt": TextCodec.WEBVTT_CUE,
}
_FONT_FILE = re.compile(r"\.[ot]t[fc]$", re.IGNORECASE)
_ROLES = {
    Disposition.visual_impaired | Disposition.descriptions: "description",
    Disposition.comment: "commentary",
    Disposition.dub: "dub",
    Disposition.forced: "forced-subtitle",
}
PACKED_AUDIO = ("aac", "ac3", "eac3", "mp3")
_NO_DURATION = 1e-5  # a bare stream with no timing gets one tick for each picture


def tracks_of(container: InputContainer, data: Data, emit: Emit) -> list[Track]:
    name = container.format.name
    tracks = [track for stream in container.streams if (track := _track_of(stream, name))]
    if len(tracks) > limits.TRACKS:
        raise Malformed(f"it has over {limits.TRACKS} tracks")
    text = [track for track in tracks if track.kind is Kind.TEXT]
    if name.startswith("matroska") and any(track.codec_name == "unknown" for track in text):
        for track, entry in zip(text, subtitle_entries(data), strict=False):
            if entry.codec_id == "S_TEXT/WEBVTT":
                track.codec_name, track.text_codec = "webvtt", TextCodec.WEBVTT_CUE
                track.header = entry.private
            elif track.codec_name == "unknown" and entry.codec_id.isprintable():
                track.codec_name = entry.codec_id[:40]
    attached = (stream.metadata.get("filename", "") for stream in container.streams.attachments)
    if any(t.text_codec is TextCodec.ASS for t in text) and any(map(_FONT_FILE.search, attached)):
        notice = "its attached fonts are not used; install them to see its captions in them"
        emit(Event(EventKind.NOTICE, notice, Kind.TEXT))
    return tracks


def _track_of(stream: Stream, format_name: str) -> Track | None:
    kind = _KINDS.get(stream.type)
    if not kind or stream.disposition & Disposition.attached_pic:
        return None
    codec = config_of(stream, format_name)
    language = stream.metadata.get("language")
    track = Track(
        kind,
        codec.name if codec else "unknown",
        stream.index,
        language=None if language == "und" else language,
        title=stream.metadata.get("title"),
        default=bool(stream.disposition & Disposition.default),
        roles=tuple(role for flags, role in _ROLES.items() if stream.disposition & flags),
    )
    if kind is Kind.TEXT:
        track.text_codec = _TEXT_CODECS.get(track.codec_name)
        track.header = codec.extradata if codec else b""
    else:
        track.codec = codec
    if kind is Kind.VIDEO and (rate := stream.guessed_rate or stream.average_rate):
        track.frame_rate = float(rate)
    if format_name in ("avi", "h264", "hevc"):
        track.decode_times_only = track.codec_name in ("h264", "hevc")
    with suppress(KeyError, ValueError):
        track.key_ids = (base64.b64decode(stream.metadata["enc_key_id"]),)
        track.scheme = Scheme.WEBM
    return track


def sample_of(track: Track, packet: Packet, time: float, tick: float) -> Sample:
    if packet.size > limits.SAMPLE_BYTES:
        raise Malformed(f"a sample is over {limits.SAMPLE_BYTES // limits.MIB} MiB")
    data, encryption = bytes(packet), None
    if track.scheme is Scheme.WEBM:
        data, encryption = webm.parse_block(data, track.key_ids[0])
    if track.text_codec is TextCodec.WEBVTT_CUE:
        data = _cue_settings(packet) + b"\n" + data
    duration = (packet.duration or 0) * tick
    if track.codec_name in PACKED_AUDIO and not encryption and (frame := sound_frame(data[:7])):
        _, duration = frame
    elif duration < _NO_DURATION and track.frame_rate:
        duration = 1 / track.frame_rate
    keyframe = packet.is_keyframe or track.kind is not Kind.VIDEO
    return Sample(track, time, duration, data, keyframe, track.codec, encryption)


def _cue_settings(packet: Packet) -> bytes:
    """WebM has them in the block. Matroska has them first in an addition, after its 8-byte ID."""
    settings, addition = (
        bytes(cast(bytes, packet.get_sidedata(kind) or b""))
        for kind in ("webvtt_settings", "matroska_block_additional")
    )
    return settings or addition[8:].partition(b"\n")[0]
