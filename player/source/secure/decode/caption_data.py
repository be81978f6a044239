"""The closed captions in a coded picture, found without decoding it."""

import re
from typing import cast

from player.source.codec import Packet

# ATSC A/53's header, after H.264's, HEVC's and AV1's T.35 codes or MPEG-2's user data start code.
_HEADER = re.compile(rb"GA94\x03(?:(?<=\xb5\x00\x31.{5})|(?<=\x00\x01\xb2.{5}))(.).", re.DOTALL)
_PROCESS, _COUNT = 0x40, 0x1F


def caption_triplets(packet: Packet) -> bytes:
    """Each starts with marker bits, so they never hold an escaped start code."""
    picture = memoryview(cast(bytes, packet))
    return b"".join(
        picture[header.end() : header.end() + 3 * (header[1][0] & _COUNT)]
        for header in _HEADER.finditer(picture)
        if header[1][0] & _PROCESS
    )
