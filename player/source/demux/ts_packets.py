"""Transport stream packets, as far as is needed to read one stream that was cut anywhere."""

from collections.abc import Iterable, Iterator

PACKET = 188
_SYNC = 0x47
_PACKETS_JUDGED = 256
_FIRST_MEDIA_PID, _PADDING_PID = 0x20, 0x1FFF
_PES_START = b"\0\0\1"


def sync_offset(content: bytes, expected: int = 0) -> int | None:
    """Where its first packet begins. None if it is not a transport stream.

    A few packets are too few to tell by, unless they begin where they are `expected`.
    """
    if expected and set(content[expected : _PACKETS_JUDGED * PACKET : PACKET]) <= {_SYNC}:
        return expected
    for offset in range(min(PACKET, len(content))):
        if content[offset] == _SYNC:
            syncs = content[offset : offset + _PACKETS_JUDGED * PACKET : PACKET]
            needed = len(syncs) // 2 + 1 if offset == 0 else max(len(syncs), 4)
            if syncs.count(_SYNC) >= needed:
                return offset
    return None


def whole_packets(content: bytes, offset: int) -> tuple[bytes, bytes]:
    """Those from `offset` on, and the part of one that is left over."""
    end = len(content) - (len(content) - offset) % PACKET
    return content[offset:end], content[end:]


def opening_tables(packets: bytes) -> tuple[bytes, bool]:
    """The tables that come before any media, if they include the PAT; and whether media begins."""
    tables, begun = [], set()
    has_media = False
    for packet, pid, is_start in _each(packets):
        if is_start and _payload(packet).startswith(_PES_START):
            has_media = True
            break
        if is_start or pid in begun:
            begun.add(pid)
            tables.append(packet)
    return b"".join(tables) if 0 in begun and len(begun) > 1 else b"", has_media


def continuation(left_over: bytes, following: Iterable[bytes]) -> bytes:
    """The packets in later segments that finish what this one began."""
    found = []
    finished: set[int] = set()
    straddles = bool(left_over)
    for content in following:
        packets, left_over = whole_packets(left_over + content, 0)
        if straddles and packets:  # that one is ours, even if it begins something
            found.append(packets[:PACKET])
            packets, straddles = packets[PACKET:], False
        unfinished = set()
        for packet, pid, is_start in _each(packets):
            if is_start:
                finished.add(pid)
            elif (
                pid not in finished and _FIRST_MEDIA_PID <= pid < _PADDING_PID and _payload(packet)
            ):
                found.append(packet)
                unfinished.add(pid)
        if packets and unfinished <= finished:
            break
    return b"".join(found)


def _each(packets: bytes) -> Iterator[tuple[bytes, int, bool]]:
    for start in range(0, len(packets), PACKET):
        packet = packets[start : start + PACKET]
        yield packet, (packet[1] & 0x1F) << 8 | packet[2], bool(packet[1] & 0x40)


def _payload(packet: bytes) -> bytes:
    if not packet[3] & 0x10:
        return b""
    return packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]
