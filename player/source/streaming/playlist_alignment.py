"""Where a live playlist lies beside the one that was played before it.

Variants need not share sequence numbers (RFC 8216, 6.3.2). Without dates, only timestamps tell.
"""

from collections.abc import Sequence
from contextlib import suppress

from player.drm.fields import Malformed
from player.source.manifest.segments import Segment, index_after, unwrapped
from player.source.manifest.timeline import Offer
from player.source.net.cancel import CancelToken
from player.source.net.failures import FetchError
from player.source.reading import Context
from player.source.samples import Kind
from player.source.streaming.placement import ROUGH
from player.source.streaming.segment_loading import Loader, Piece
from player.source.streaming.unpacking import Unpacker

_SEGMENTS_TRIED = 2


def misplacement(
    context: Context,
    loader: Loader,
    played: Piece,
    offer: Offer,
    segments: Sequence[Segment],
    cancel: CancelToken,
) -> float:
    """How much later `segments` belong than they are listed. Zero if nothing can tell."""
    if offer.kind is Kind.TEXT or offer.name == played.offer.name:
        return 0.0
    alike = [segment for segment in segments if segment.epoch == played.segment.epoch]
    first = min(index_after(alike, played.end), len(alike) - 1)
    for segment in alike[first : first + _SEGMENTS_TRIED]:
        with suppress(FetchError, Malformed):  # reported if playback gets there
            piece = loader.piece(played.period, offer, segment, cancel)
            old, new = _clocks(context, played), _clocks(context, piece)
            if kind := next((kind for kind in new if kind in old), None):
                error = unwrapped(new[kind] - old[kind], 0.0)
                return error if abs(error) > min(ROUGH, segment.duration / 2) else 0.0
    return 0.0


def _clocks(context: Context, piece: Piece) -> dict[Kind, float]:
    """How far each kind's timestamps are ahead of the playlist."""
    extents = Unpacker(context.aside()).unpack(piece).extents(0.0)
    return {kind: extent.first - piece.segment.start for kind, extent in extents.items()}
