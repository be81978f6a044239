"""The CEA-608 data that came before a seek's keyframe, found without decoding any picture."""

import re
from collections.abc import Iterator

from player.model.timedtext import TextSample, TextTrack
from player.source.decode.decoders import Packets
from player.source.samples import TOLERANCE

SECONDS = 10.0  # a caption is sent a few seconds before it shows, and shows for a few more

# ATSC A/53's header, after H.264's, HEVC's and AV1's T.35 codes or MPEG-2's user data start code.
_HEADER = re.compile(rb"GA94\x03(?:(?<=\xb5\x00\x31.{5})|(?<=\x00\x01\xb2.{5}))(.).", re.DOTALL)
_PROCESS, _COUNT = 0x40, 0x1F


def captions_before(packets: Packets, start: float, track: TextTrack) -> list[TextSample]:
    """In presentation order, up to the keyframe from which decoding reaches `start`."""
    found, keyframe_time = [], 0.0
    for sample, packet in packets:
        if packet is None:
            continue
        if sample.time > start + TOLERANCE:
            break
        if sample.keyframe:
            keyframe_time = sample.time
        if not sample.hidden and (data := b"".join(_triplets(bytes(packet)))):
            found.append(TextSample(track, sample.time, sample.duration, data))
    return sorted((text for text in found if text.time < keyframe_time), key=lambda text: text.time)


def _triplets(picture: bytes) -> Iterator[bytes]:
    """Each starts with marker bits, so they never hold an escaped start code."""
    for header in _HEADER.finditer(picture):
        if (flags := header[1][0]) & _PROCESS:
            yield picture[header.end() : header.end() + 3 * (flags & _COUNT)]
