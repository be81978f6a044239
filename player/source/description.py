"""What `pplay probe` says about a source."""

import hashlib
from collections.abc import Iterable
from contextlib import closing
from typing import Any

from player.drm.key_formats import format_key_id
from player.drm.pssh import DrmSystem
from player.errors import Notify
from player.model.frames import VideoFrame
from player.source.fetch.network import Network
from player.source.keys.store import Keys
from player.source.presentation import Presentation
from player.source.reading import Context
from player.source.recognise import new_context, open_presentation
from player.source.samples import Kind, Track
from player.source.source import Source

Document = dict[str, Any]


def probe(
    location: str,
    keys: Keys,
    *,
    notify: Notify,
    rendition: str | None,
    checksum: bool,
    network: Network | None = None,
) -> Document:
    """docs/formats.md describes the fields. Only `checksum` needs keys."""
    with closing(new_context(location, keys, notify, network)) as context:
        presentation = open_presentation(context, location, rendition, audio=True)
        if context.sealed and not checksum:
            notify(f"the codecs are unknown: {context.sealed}")
        tracks = presentation.tracks
        document: Document = {
            "format": 1,
            "title": presentation.title,
            "container": presentation.format,
            "duration": _rounded(presentation.duration),
            "scheme": next((track.scheme for track in tracks if track.scheme), None),
            "key_ids": _formatted(key_id for track in tracks for key_id in track.key_ids),
            "systems": _systems(presentation.systems),
            "renditions": [
                {**offer._asdict(), "selected": offer is presentation.rendition}
                for offer in presentation.renditions
            ],
            "tracks": [_describe(track) for track in tracks],
        }
        return document | _checksums(context, presentation) if checksum else document


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)


def _formatted(key_ids: Iterable[bytes]) -> list[str]:
    return [format_key_id(key_id) for key_id in dict.fromkeys(key_ids)]


def _systems(headers: list[DrmSystem]) -> list[Document]:
    return [
        {
            "id": format_key_id(system.id),
            "name": system.name,
            "key_ids": _formatted(k for h in headers if h.id == system.id for k in h.key_ids),
        }
        for system in {header.id: header for header in headers}.values()
    ]


def _describe(track: Track) -> Document:
    described: Document = {
        "type": track.kind,
        "codec": track.codec_name,
        "language": track.language,
        "title": track.title,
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


def _checksums(context: Context, presentation: Presentation) -> Document:
    source = Source(context, presentation, audio=True)
    pictures, frames = hashlib.md5(usedforsecurity=False), 0
    for item in source.read():
        if isinstance(item, VideoFrame):
            frames += 1
            pictures.update(packed(item))
    document: Document = {
        "video": {"frames": frames, "md5": pictures.hexdigest()},
        "audio": None,
        "damaged": source.damaged,
    }
    sound, count = hashlib.md5(usedforsecurity=False), 0
    for _, packets in source.packets([source.audio]):
        for _, packet in packets:
            if packet is not None:
                count += 1
                sound.update(bytes(packet))
        document["audio"] = {"packets": count, "packets_md5": sound.hexdigest()}
    return document


def packed(frame: VideoFrame) -> bytes:
    """The planes one after another, with no padding between rows."""
    sample_size = 1 if frame.format.bit_depth == 8 else 2
    return b"".join(
        plane.data[row * plane.stride : row * plane.stride + width * sample_size]
        for plane, (width, height) in zip(frame.planes, frame.format.plane_sizes, strict=True)
        for row in range(height)
    )
