"""Reads MP4 boxes and their tables lazily, only as far as they are used."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from player.drm.fields import Fields, Malformed, OverLimit
from player.source import limits
from player.source.net.byte_access import Data, Memory

_HEADER = struct.Struct(">I4s")
_ROWS_AT_ONCE = 4096
_PIFF_TYPES = {
    bytes.fromhex("8974dbce7be74c5184f97148f9882554"): b"tenc",
    bytes.fromhex("a2394f525a9b4f14a2446c427c648df4"): b"senc",
    bytes.fromhex("d08a4f1810f34a82b6c832d8aba183d3"): b"pssh",
}
_FIRST_BOXES = b"ftyp styp moov moof mdat sidx free skip wide pnot emsg prft".split()


class Box(NamedTuple):
    """Where a box lies in `data`. `body` is the offset of its payload."""

    data: Data
    type: bytes  # PIFF's uuid boxes go by the names of their standard twins
    start: int
    body: int
    end: int

    @property
    def name(self) -> str:
        return f"the {self.type.decode('latin-1')} box"

    def payload(self) -> bytes:
        return self._read_from(self.body)

    def whole(self) -> bytes:
        return self._read_from(self.start)

    def fields(self, at_most: int | None = None) -> Fields:
        if at_most is None:
            return Fields(self.payload(), self.name)
        return Fields(self.data.read(self.body, min(at_most, self.end - self.body)), self.name)

    def in_memory(self) -> Box:
        return self._replace(data=Memory(self.whole(), self.start))

    def children(self, skip: int = 0) -> Children:
        """The boxes inside this one, which begin after `skip` bytes of its own fields."""
        found = list(
            islice(walk(self.data, self.body + skip, self.end), limits.BOXES_IN_PARENT + 1)
        )
        if len(found) > limits.BOXES_IN_PARENT:
            raise OverLimit(f"{self.name} holds over {limits.BOXES_IN_PARENT} boxes")
        if overruns := bool(found and found[-1].end > self.end):
            found[-1] = found[-1]._replace(end=self.end)
        return Children(self, found, overruns)

    def _read_from(self, offset: int) -> bytes:
        if self.end - offset > limits.BOX_BYTES:
            raise OverLimit(f"{self.name} is over {limits.BOX_BYTES // limits.MIB} MiB")
        return self.data.read(offset, self.end - offset)


class Children(NamedTuple):
    """The boxes inside a box."""

    parent: Box
    boxes: list[Box]
    overruns: bool = False  # the last one claimed to reach past the parent's end

    @property
    def is_garbled(self) -> bool:
        """Whether the children fail to fill their parent."""
        end = self.boxes[-1].end if self.boxes else self.parent.body
        return self.overruns or self.parent.end - end >= _HEADER.size

    def all(self, *types: bytes) -> list[Box]:
        return [box for box in self.boxes if box.type in types]

    def find(self, *types: bytes) -> Box | None:
        return next((box for box in self.boxes if box.type in types), None)

    def need(self, *types: bytes) -> Box:
        if box := self.find(*types):
            return box
        raise Malformed(f"{self.parent.name} has no {types[0].decode()} box")

    def inside(self, box_type: bytes) -> Children:
        """The children of the first child of this type. There are none if it is absent."""
        box = self.find(box_type)
        return box.children() if box else Children(self.parent, [])


def looks_like_mp4(head: bytes) -> bool:
    return head[4:8] in _FIRST_BOXES


def box_at(data: Data, offset: int, end: int) -> Box | None:
    """The box at `offset`, or None if no plausible header is there. It may reach past `end`."""
    header = data.read(offset, min(32, end - offset))
    if len(header) < _HEADER.size:
        return None
    size, box_type = _HEADER.unpack_from(header)
    length = _HEADER.size
    if size == 1:
        size, length = int.from_bytes(header[8:16]), 16
    if box_type == b"uuid":
        box_type = _PIFF_TYPES.get(header[length : length + 16], box_type)
        length += 16
    size = size or end - offset
    if size < length or len(header) < length or min(box_type) < 0x20:
        return None
    return Box(data, box_type, offset, offset + length, offset + size)


def walk(data: Data, offset: int, end: int) -> Iterator[Box]:
    while offset < end and (box := box_at(data, offset, end)):
        yield box
        offset = box.end


def build(box_type: bytes, *parts: bytes) -> bytes:
    payload = b"".join(parts)
    return _HEADER.pack(_HEADER.size + len(payload), box_type) + payload


class Table:
    """Rows of one layout that follow a 32-bit count, `skip` bytes into a box."""

    def __init__(self, box: Box, layout: str, skip: int = 4) -> None:
        self._data = box.data
        self._row = struct.Struct(">" + layout)
        self._start = box.body + skip + 4
        fields = box.fields(skip + 4)
        fields.take(skip)
        self._count = fields.number(4)
        if self._start + self._count * self._row.size > min(box.end, box.data.end):
            raise Malformed(f"{box.name} is too short for its {self._count} entries")

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> int:
        """The first column of a row, so that a sorted table can be bisected."""
        return int(next(self._read(index, 1), (0,))[0])

    def rows(self, first: int = 0) -> Iterator[tuple[int, ...]]:
        starts = range(first, self._count, _ROWS_AT_ONCE)
        return chain.from_iterable(self._read(start, _ROWS_AT_ONCE) for start in starts)

    def values(self, first: int = 0) -> Iterator[int]:
        return chain.from_iterable(self.rows(first))

    def byte_sum(self, count: int) -> int:
        """The sum of the first `count` rows, in a table of single bytes."""
        end = self._start + min(count, self._count)
        starts = range(self._start, end, limits.MIB)
        return sum(sum(self._data.read(start, min(limits.MIB, end - start))) for start in starts)

    def _read(self, first: int, count: int) -> Iterator[tuple[int, ...]]:
        size = self._row.size
        rows = self._data.read(self._start + first * size, min(count, self._count - first) * size)
        return self._row.iter_unpack(rows[: len(rows) - len(rows) % size])
