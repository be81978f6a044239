"""Splits an MP4 caption sample into its boxes."""

from collections.abc import Iterator


def boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the type and content of each box, and stop at the first damaged one."""
    offset = 0
    while 8 <= (size := int.from_bytes(data[offset : offset + 4])) <= len(data) - offset:
        yield data[offset + 4 : offset + 8], data[offset + 8 : offset + size]
        offset += size
