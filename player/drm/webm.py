"""The header that WebM Encryption puts before each block's frame."""

from itertools import pairwise

from player.drm.encryption import Encryption, Scheme, Subsamples
from player.drm.fields import Fields, Malformed

_ENCRYPTED = 0x01
_PARTITIONED = 0x02


def parse_block(block: bytes, key_id: bytes) -> tuple[bytes, Encryption | None]:
    """Returns the block's frame, and its encryption if it is encrypted."""
    fields = Fields(block, "an encrypted block")
    signal = fields.number(1)
    if not signal & _ENCRYPTED:
        return block[1:], None
    iv = fields.take(8)
    subsamples: Subsamples = ()
    if signal & _PARTITIONED:
        offsets = [fields.number(4) for _ in range(fields.number(1))]
        sizes = [end - start for start, end in pairwise([0, *offsets, fields.remaining])]
        if min(sizes) < 0:
            raise Malformed("a block's partitions are out of order")
        # Partitions alternate, clear first, so the last may have no encrypted twin.
        subsamples = tuple(zip(sizes[::2], [*sizes[1::2], 0], strict=False))
    return block[fields.position :], Encryption(Scheme.WEBM, key_id, iv, subsamples)
