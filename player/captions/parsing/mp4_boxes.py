"""The boxes inside one MP4 caption sample."""

from collections.abc import Iterator


def boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The type and content of each MP4 box, up to the first damaged one."""
    offset = 0
    while 8 <= (size := int.from_bytes(data[offset : offset + 4])) <= len(data) - offset:
        yield data[offset + 4 : offset + 8], data[offset + 8 : offset + size]
        offset += size
