"""Turns a clip into a Common Encryption (cenc) MP4 and a key file."""

import os
from collections.abc import Iterator
from pathlib import Path

import av
from av.container import InputContainer

from player.author.key_file import key_file_with
from player.author.remux import Packet, add_tracks, is_video_track
from player.errors import InputError, Notify, OutputError, UsageError
from player.host.output_files import check_output, replacing, write_file

_ALREADY_ENCRYPTED = "is already encrypted; give the clear original"
_SHORTFALL_SECONDS = 0.5  # a complete file's stated duration is wrong by less than this


def encrypt_clip(source: Path, target: Path, key_id: bytes, key: bytes, notify: Notify) -> Path:
    """Write `target`, add the key to the key file beside it, and return that file's path."""
    check_output(target, [source])
    if os.path.exists(target) and not target.is_file():
        raise OutputError(f"{target}: an MP4 cannot go to a pipe or device; give a file name")
    if target.suffix.lower() == ".keys":
        raise UsageError(f"{target}: that is the key file's name; end the name in .mp4")
    key_file = target.with_suffix(".keys")
    check_output(key_file, [source, target])
    key_file_with(key_file, key_id, key)  # fails early if the key cannot be added

    with _open_clip(source) as clip, replacing(target) as scratch:
        try:
            _write_encrypted(clip, scratch, key_id, key, notify)
        except _Unusable as error:
            raise InputError(f"{source}: {error}") from None
        except av.error.PermissionError:  # the muxer returns EPERM for a bad NAL unit length
            raise InputError(
                f"{source}: has a damaged sample, which cannot be encrypted; fetch it again"
            ) from None
        except OSError:
            raise
        except (av.FFmpegError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"{source}: cannot carry its tracks into an MP4 ({reason}); "
                "convert it with ffmpeg first"
            ) from None
        # The key is written before the clip gets its name, so that no clip lacks its key.
        write_file(key_file, key_file_with(key_file, key_id, key), private=True)
    return key_file


class _Unusable(Exception):
    """The clip cannot be encrypted. `encrypt_clip` puts the clip's name before the message."""


def _open_clip(path: Path) -> InputContainer:
    if os.path.isfile(path) and not path.stat().st_size:
        raise InputError(f"{path}: is empty; check that it was copied or downloaded in full")
    try:
        return av.open(
            f"file:{path}", options={"protocol_whitelist": "file"}, metadata_errors="replace"
        )
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check the name") from None
    except av.FFmpegError:
        raise InputError(
            f"{path}: not a clear video file; check that it is the right one"
        ) from None


def _write_encrypted(
    clip: InputContainer, path: Path, key_id: bytes, key: bytes, notify: Notify
) -> None:
    if any("enc_key_id" in map(str.lower, stream.metadata) for stream in clip.streams):
        raise _Unusable(_ALREADY_ENCRYPTED)
    if not any(is_video_track(stream) and stream.codec_context for stream in clip.streams):
        raise _Unusable("has no video track that can be read; give a video file")
    options = {
        "encryption_scheme": "cenc-aes-ctr",
        "encryption_kid": key_id.hex(),
        "encryption_key": key.hex(),
        "movflags": "faststart+write_colr",
    }
    with av.open(f"file:{path}", "w", format="mp4", container_options=options) as output:
        output.metadata.update({k: v for k, v in clip.metadata.items() if k.lower() == "title"})
        notices: list[str] = []  # held back, since the clip may still be refused
        tracks = add_tracks(clip, output, notices.append)
        # The header is written with the first packet, and needs the first picture's rotation.
        held: list[Packet] = []
        has_pictures, end = False, 0.0
        for packet in _clear_packets(clip, list(tracks)):
            track = tracks[packet.stream.index]
            packets = list(track.packets_for(packet))
            has_pictures |= bool(packets) and track.stream.type == "video"
            held += packets
            end = max([end, *map(_end_of, packets)])
            if has_pictures:
                output.mux(held)
                held = []
        if not has_pictures:
            raise _Unusable("its video track is empty; check that the file is whole")
    stated = (clip.duration or 0) / av.time_base
    if end < stated - _SHORTFALL_SECONDS:
        notices.append(f"the input ended at {end:.2f} s of {stated:.2f} s, so it may be incomplete")
    for line in notices:
        notify(line)


def _end_of(packet: Packet) -> float:
    return float(((packet.pts or 0) + (packet.duration or 0)) * packet.time_base)


def _clear_packets(clip: InputContainer, indices: list[int]) -> Iterator[Packet]:
    try:
        for packet in clip.demux(indices):
            if packet.has_sidedata("encryption_info"):
                raise _Unusable(_ALREADY_ENCRYPTED)
            if not (packet.is_corrupt and "mp4" in clip.format.name):  # cut off by the file's end
                yield packet
    except av.FFmpegError as error:
        raise _Unusable(f"cannot be read to its end ({error.strerror}); check the file") from None
