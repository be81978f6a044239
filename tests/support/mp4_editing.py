"""Rewrites MP4 boxes, for layouts that the packagers at hand do not write.

It shares no code with the player's parser.
"""

import struct
from dataclasses import dataclass, field

# Boxes that hold others, and the size of the fields that come first.
_PARENTS = dict.fromkeys(["moov", "trak", "mdia", "minf", "stbl", "edts", "mvex"], 0)
_PARENTS |= dict.fromkeys(["moof", "traf", "sinf", "schi"], 0)
_PARENTS |= {"stsd": 8, "encv": 78, "avc1": 78, "enca": 28}


@dataclass
class Node:
    type: str
    payload: bytes = b""
    children: list = field(default_factory=list)

    def __bytes__(self):
        body = self.payload + b"".join(map(bytes, self.children))
        return (
            struct.pack(">I4s", 8 + len(body), self.type.encode("latin-1")) + body
            if self.type
            else body
        )

    def all(self, box_type):
        found = [child for child in self.children if child.type == box_type]
        return found + [node for child in self.children for node in child.all(box_type)]

    def one(self, box_type):
        return self.all(box_type)[0]

    def remove(self, *box_types):
        self.children = [
            child.remove(*box_types) for child in self.children if child.type not in box_types
        ]
        return self

    def number(self, offset):
        return struct.unpack_from(">I", self.payload, offset)[0]

    def set_number(self, offset, value):
        self.payload = self.payload[:offset] + words(value) + self.payload[offset + 4 :]


def words(*numbers):
    return b"".join((number % 2**32).to_bytes(4) for number in numbers)


def parse(data, box_type=""):
    if box_type and box_type not in _PARENTS:
        return Node(box_type, data)
    position = _PARENTS.get(box_type, 0)
    node = Node(box_type, data[:position])
    while position < len(data):
        size, child_type = struct.unpack_from(">I4s", data, position)
        node.children.append(
            parse(data[position + 8 : position + size], child_type.decode("latin-1"))
        )
        position += size
    return node


def edit_fragments(data, change):
    """Apply `change(traf, mdat)` to each fragment, and move its run's data offset to match."""
    root = parse(data).remove("sidx")
    for moof, mdat in zip(root.all("moof"), root.all("mdat"), strict=True):
        before = len(bytes(moof))
        change(moof.one("traf"), mdat)
        for run in moof.all("trun"):
            run.set_number(8, run.number(8) + len(bytes(moof)) - before)
    return root
