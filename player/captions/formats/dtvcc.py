"""CEA-708's transport (DTVCC): from cc_data byte pairs to the codes of each caption service.

Byte pairs make packets, packets hold service blocks, and a service's blocks hold its codes. A code
is one character, or one command with its parameters.
"""

from __future__ import annotations

EXT1, P16 = 0x10, 0x18
_EXTENDED_SERVICE = 7
# The length of each code that is longer than one byte, by its first byte. Unassigned codes have
# lengths too, so that decoders can skip them.
_LENGTHS = {
    **dict.fromkeys([*range(0x11, 0x18), *range(0x88, 0x8E)], 2),
    **dict.fromkeys([*range(0x18, 0x20), 0x90, 0x92], 3),
    0x91: 4,
    0x97: 5,
    **dict.fromkeys(range(0x98, 0xA0), 7),
}


class DtvccDemuxer:
    """Call `take` for each valid DTVCC pair of a picture, and then `collect`.

    The standard resets every service when a packet is lost. This only counts the loss and carries
    on, because a splice also breaks the sequence numbers, and most of the text is still right.
    """

    def __init__(self) -> None:
        self._packet = b""
        self._sequence: int | None = None
        self._is_skipping = True  # the rest of a packet whose start was not seen
        self._unfinished: dict[int, bytes] = {}  # by service, a code that its next block completes
        self._codes: dict[int, list[bytes]] = {}
        self._damaged = 0

    def take(self, starts_packet: bool, first: int, second: int) -> None:
        if starts_packet:
            if self._packet:
                self._end_packet()
            self._check_sequence(first >> 6)
        elif not self._packet:
            # Some encoders pad with zeros that they mark as valid.
            if (first or second) and not self._is_skipping:
                self._is_skipping, self._sequence = True, None
                self._count_damage()
            return
        self._is_skipping = False
        self._packet += bytes([first, second])
        if len(self._packet) >= 2 * (self._packet[0] & 0x3F or 64):
            self._end_packet()

    def collect(self) -> tuple[dict[int, list[bytes]], int]:
        """Return each service's new codes, and how many packets were damaged or missing."""
        collected = self._codes, self._damaged
        self._codes, self._damaged = {}, 0
        return collected

    def _check_sequence(self, sequence: int) -> None:
        # Some encoders give every packet the same number.
        if self._sequence is not None and (sequence - self._sequence) % 4 > 1:
            self._count_damage()
        self._sequence = sequence

    def _end_packet(self) -> None:
        """Read the service blocks. A packet may end early, and is damaged only if a block does."""
        data, self._packet = self._packet[1:], b""
        while data and data[0]:
            service, size, start = data[0] >> 5, data[0] & 0x1F, 1
            if service == _EXTENDED_SERVICE and size:
                service, start = int.from_bytes(data[1:2]) & 0x3F, 2
            block, data = data[start : start + size], data[start + size :]
            if service:
                codes, rest = split_codes(self._unfinished.get(service, b"") + block)
                self._unfinished[service] = rest
                if codes:
                    self._codes.setdefault(service, []).extend(codes)
            if not service or len(block) < size:
                self._count_damage()
                return

    def _count_damage(self) -> None:
        self._damaged += 1
        self._unfinished.clear()


def split_codes(data: bytes) -> tuple[list[bytes], bytes]:
    """Return the whole codes in `data`, and the start of an unfinished one that follows them."""
    codes, start = [], 0
    while start < len(data) and (end := start + _length(data[start : start + 3])) <= len(data):
        codes.append(data[start:end])
        start = end
    return codes, data[start:]


def _length(head: bytes) -> int:
    if head[0] != EXT1:
        return _LENGTHS.get(head[0], 1)
    _, code, header = head.ljust(3, b"\0")
    if code < 0x20:  # the C2 set
        return 2 + code // 8
    if 0x80 <= code < 0x90:  # the C3 set's commands of fixed length
        return 6 if code < 0x88 else 7
    if 0x90 <= code < 0xA0:  # and those that state their length
        return 3 + (header & 0x1F)
    return 2


def is_character(code: bytes) -> bool:
    return code[0] == P16 or code[code[0] == EXT1] & 0x7F >= 0x20
