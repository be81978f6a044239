"""CEA-708 is not drawn. This reads just enough of it to tell which services carry text."""

from collections import Counter
from collections.abc import Iterator

_DATA, _START = 0x06, 0x07
_EXTENDED_SERVICE = 7
_EXTENSION, _WIDE_CHARACTER = 0x10, 0x18
_PATIENCE = 30  # blocks of text; a caption may be sent this way before it is sent as CEA-608
# How many bytes follow each command that has any.
_ARGUMENTS = {
    **dict.fromkeys([*range(0x11, 0x18), *range(0x88, 0x8E)], 1),
    **dict.fromkeys([*range(0x19, 0x20), 0x90, 0x92], 2),
    0x91: 3,
    0x97: 4,
    **dict.fromkeys(range(0x98, 0xA0), 6),
}


class Services:
    def __init__(self) -> None:
        self.with_text: list[int] = []
        self._blocks_of_text: Counter[int] = Counter()
        self._packet = b""

    def take(self, flags: int, first: int, second: int) -> None:
        """One of a picture's triplets."""
        if flags & 0x07 == _START:
            self._packet = bytes([first, second])
        elif flags & 0x07 == _DATA and self._packet:
            self._packet += bytes([first, second])
        if self._packet and len(self._packet) >= 2 * (self._packet[0] & 0x3F or 64):
            for number, block in _blocks(self._packet[1:]):
                if _has_text(block):
                    self._blocks_of_text[number] += 1
                    if self._blocks_of_text[number] == _PATIENCE:
                        self.with_text.append(number)
            self._packet = b""


def _blocks(data: bytes) -> Iterator[tuple[int, bytes]]:
    while len(data) > 1 and data[0]:
        number, size, start = data[0] >> 5, data[0] & 0x1F, 1
        if number == _EXTENDED_SERVICE:
            number, start = data[1] & 0x3F, 2
        yield number, data[start : start + size]
        data = data[start + size :]


def _has_text(block: bytes) -> bool:
    place = 0
    while place < len(block) and (code := block[place]) != _EXTENSION:
        if 0x20 < code < 0x80 or code > 0xA0 or code == _WIDE_CHARACTER:
            return True
        place += 1 + _ARGUMENTS.get(code, 0)
    return False
