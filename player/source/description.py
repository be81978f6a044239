"""What `pplay probe` says about a source."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Any

from player.drm.key_formats import format_key_id
from player.drm.pssh import DrmSystem
from player.model.events import Emit, Event, EventKind
from player.model.frames import VideoFrame
from player.source.net.addresses import printable_url
from player.source.net.network import Network
from player.source.preferences import TrackPreferences
from player.source.presentation import Presentation
from player.source.recognise import OpenedMedia
from player.source.samples import Kind, Track, preferred
from player.source.secure.decoder import SecureDecoder
from player.source.secure.keyring import clear_packets
from player.source.secure.keys import Keys
from player.source.selection import choose_audio, choose_captions
from player.source.source import Source

Document = dict[str, Any]

_LIVE_SECONDS_SUMMED = 60.0


def probe(
    location: str,
    keys: Keys,
    *,
    emit: Emit,
    preferences: TrackPreferences,
    checksum: bool,
    network: Network | None = None,
) -> Document:
    """Describe a source, with the fields of docs/formats.md. Only `checksum` needs keys."""
    with (
        closing(OpenedMedia(location, keys, emit, preferences, network)) as media,
        media.reporter.naming_errors(),
    ):
        presentation = media.presentation
        audio = choose_audio(media, preferences)
        key_error = presentation.key_error  # read now, as a track that does not play needs no key
        for track in presentation.tracks:
            with media.reporter.optional_track(track.kind):
                presentation.probe(track, thoroughly=track.kind is not Kind.TEXT)
        if key_error and checksum:
            raise key_error
        if key_error:
            cause = media.reporter.named(str(key_error))
            emit(Event(EventKind.NOTICE, f"the codecs are unknown: {cause}"))
        tracks = _in_order(presentation, audio)
        chosen = audio, choose_captions(media, preferences)
        played = [track for track in tracks if track.kind is not Kind.AUDIO or track is audio]
        key_ids = [key_id for track in tracks for key_id in track.key_ids]
        document: Document = {
            "format": 1,
            "title": presentation.title,
            "container": presentation.format,
            "duration": _rounded(presentation.duration(audio)),
            "live": _live(presentation),
            "periods": presentation.period_count,
            "scheme": next((track.scheme for track in played + tracks if track.scheme), None),
            "key_ids": _formatted(key_ids),
            "declared_key_ids": _formatted([*presentation.declared_key_ids, *key_ids]),
            "systems": _systems(presentation.systems),
            "license_urls": [printable_url(url) for url in presentation.licence_urls],
            "renditions": [
                {**each._asdict(), "selected": each is presentation.rendition}
                for each in presentation.renditions
            ],
            "tracks": [_describe(track, presentation, track in chosen) for track in tracks],
        }
        return document | _checksums(media, audio) if checksum else document


def _in_order(presentation: Presentation, audio: Track | None) -> list[Track]:
    """List the selected audio track before the others, since scripts assume that it is first."""
    tracks = [t for t in presentation.tracks if not t.awaited or t.language or t.title]
    if audio in tracks:
        first = next(place for place, track in enumerate(tracks) if track.kind is Kind.AUDIO)
        tracks.insert(first, tracks.pop(tracks.index(audio)))
    return tracks


def _live(presentation: Presentation) -> Document | None:
    if not (window := presentation.live_window()):
        return None
    return {
        "window": _rounded(window.end - window.start),
        "delay": _rounded(window.end - window.live),
    }


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)


def _formatted(key_ids: Iterable[bytes]) -> list[str]:
    return [format_key_id(key_id) for key_id in dict.fromkeys(key_ids)]


def _systems(headers: Sequence[DrmSystem]) -> list[Document]:
    return [
        {
            "id": format_key_id(system.id),
            "name": system.name,
            "key_ids": _formatted(k for h in headers if h.id == system.id for k in h.key_ids),
        }
        for system in {header.id: header for header in headers}.values()
    ]


def _describe(track: Track, presentation: Presentation, is_chosen: bool) -> Document:
    alike = [
        other
        for other in presentation.tracks
        if other.kind is track.kind and (other.text_codec or other.kind is not Kind.TEXT)
    ]
    described: Document = {
        "type": track.kind,
        "number": alike.index(track) + 1 if track in alike else None,
        "selected": is_chosen or track is preferred(alike, Kind.VIDEO),
        "codec": track.codec_name,
        "language": track.language,
        "title": track.title,
        "roles": list(track.roles),
        "scheme": track.scheme,
        "key_ids": _formatted(track.key_ids),
    }
    codec = track.codec
    if track.kind is Kind.VIDEO:
        width, height = codec.size if codec else (0, 0)
        rate = _rounded(track.frame_rate)
        described |= {"width": width or None, "height": height or None, "frame_rate": rate}
    elif track.kind is Kind.AUDIO:
        rate, channels = (codec.sample_rate, codec.channels) if codec else (0, 0)
        described |= {"sample_rate": rate or None, "channels": channels or None}
    return described


def _checksums(media: OpenedMedia, audio: Track | None) -> Document:
    presentation, decoder = media.presentation, media.keyring.far_side
    assert isinstance(decoder, SecureDecoder)
    decoder.threads = 1  # with more, what FFmpeg makes of damage differs from run to run
    start, end = 0.0, math.inf
    if window := presentation.live_window():
        start, end = max(window.start, window.end - _LIVE_SECONDS_SUMMED), window.end
        presentation.freeze()
        media.reporter.notice(f"it is live, so the checksums are of its last {end - start:.0f} s")
    document: Document = {"video": None, "audio": None, "damaged": 0, "damaged_audio": 0}
    if preferred(presentation.tracks, Kind.VIDEO) or not audio:
        pictures, frames = hashlib.md5(usedforsecurity=False), 0
        for item in Source(media, audio).read(start):
            if item.time > end:
                break
            if isinstance(item, VideoFrame):
                frames += 1
                pictures.update(packed(item))
        document["video"] = {"frames": frames, "md5": pictures.hexdigest()}
        document["damaged"] = media.reporter.damaged
        document["damaged_audio"] = media.reporter.damaged_audio
    else:
        media.keyring.require_for([audio], media.token)
    summed, count = hashlib.md5(usedforsecurity=False), 0
    for track, samples in media.read([audio] if audio else [], start):
        for sample, packet in clear_packets(
            media.keyring, track, samples, media.reporter.emit, media.token
        ):
            if sample.time > end:
                break
            if packet is not None:
                count += 1
                summed.update(packet)
    if audio and (count or not audio.awaited):
        document["audio"] = {"packets": count, "packets_md5": summed.hexdigest()}
    if not document["video"]:
        document["damaged"] = document["damaged_audio"] = media.reporter.damaged_audio
    return document


def packed(frame: VideoFrame) -> bytes:
    """Join the planes, with no padding between rows."""
    sample_size = 1 if frame.format.bit_depth == 8 else 2
    return b"".join(
        plane.data[row * plane.stride : row * plane.stride + width * sample_size]
        for plane, (width, height) in zip(frame.planes, frame.format.plane_sizes, strict=True)
        for row in range(height)
    )
