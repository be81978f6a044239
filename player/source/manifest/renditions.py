"""The versions of one video that a manifest offers, and choosing among them."""

from collections.abc import Sequence
from typing import NamedTuple

from player.errors import UsageError


class Rendition(NamedTuple):
    id: str
    bandwidth: int
    width: int | None = None
    height: int | None = None
    codecs: str | None = None


def choose_rendition(renditions: Sequence[Rendition], wish: str | None) -> Rendition:
    """By ID, by height as in `720p`, or `best` or `worst`."""
    ranked = sorted(renditions, key=lambda r: ((r.width or 0) * (r.height or 0), r.bandwidth))
    if wish is None:
        return ranked[-1]
    named = {"worst": ranked[0], "best": ranked[-1]}
    named |= {f"{r.height}p": r for r in ranked if r.height}
    named |= {r.id: r for r in ranked}
    if wish not in named:
        offers = (f"{r.id} ({r.height}p)" if r.height else r.id for r in ranked[:20])
        raise UsageError(f"there is no rendition {wish}; choose {', '.join(offers)}, best or worst")
    return named[wish]
