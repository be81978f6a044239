"""How fast segments arrive, and which rendition that pays for."""

from collections import deque
from collections.abc import Sequence
from statistics import harmonic_mean

from player.source.manifest.timeline import Offer

_DOWNLOADS_REMEMBERED = 3
# The share of a segment's length that fetching it may take, with an empty and a full buffer.
# Staying is allowed more than going up, so that a steady line gives a steady choice.
_TO_GO_UP = (0.25, 0.75)
_TO_STAY = (0.5, 0.95)


class Bandwidth:
    def __init__(self) -> None:
        self.estimate: float | None = None  # bits a second
        self._rates: deque[float] = deque(maxlen=_DOWNLOADS_REMEMBERED)

    def note(self, size: int, seconds: float) -> None:
        """A drop is believed at once, and a rise by degrees."""
        self._rates.append(rate := 8 * max(size, 1) / max(seconds, 1e-4))
        self.estimate = min(rate, harmonic_mean(list(self._rates)))

    def affordable(self, ladder: Sequence[Offer], current: int, buffered: float) -> Offer:
        """`ladder` rises. `current` is the bit rate now playing; `buffered` is in segments."""
        for offer in reversed(ladder):
            needed = offer.rendition.bandwidth
            least, most = _TO_GO_UP if needed > current else _TO_STAY
            if needed < (self.estimate or 0) * min(max(buffered / 2, least), most):
                return offer
        return ladder[0]
