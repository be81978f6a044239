"""Choosing among a period's offers: a rendition of the video, and the tracks that go with it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import count, pairwise

from player.drm.key_formats import format_key_id
from player.errors import UsageError
from player.source.bounded import BoundedDict
from player.source.choice.bandwidth import Bandwidth
from player.source.manifest.timeline import Offer, Period, Rendition
from player.source.net.cancel import CancelToken
from player.source.preferences import language_fit, prominence
from player.source.reading import Context
from player.source.samples import Kind

AUTO = "auto"
_REMEMBERED = 1024


class Choice(ABC):
    """Asked before each segment, by the thread that downloads them."""

    def __init__(self, context: Context, kind: Kind) -> None:
        self.kind = kind
        self.bandwidth = Bandwidth()
        self.adapts = False
        self.changes = 0  # of the user's mind
        self._context = context
        self._left_out: BoundedDict[object, bool] = BoundedDict(_REMEMBERED)
        self._failed: BoundedDict[object, int] = BoundedDict(_REMEMBERED)
        self._failures = count(1)

    @abstractmethod
    def choose(
        self, period: Period, buffered: float = 0.0, cancel: CancelToken | None = None
    ) -> Offer | None:
        """`buffered` is in segments."""

    def leave_out(self, period: Period, offer: Offer, reason: str) -> bool:
        """False, and nothing is done, if there is no other to play."""
        if not any(other.name != offer.name for other in self._usable(period)):
            return False
        self._left_out[period.start, offer.name] = True
        self._context.say_once(f"{offer.label} is left out: {reason}")
        return True

    def note_failure(self, offer: Offer) -> None:
        """A redundant copy of it, if there is one, is chosen from now on."""
        self._failed[offer.name] = next(self._failures)

    def copies(self, period: Period, offer: Offer) -> list[Offer]:
        return [other for other in self._usable(period) if other.is_copy_of(offer)]

    def alternatives(self, period: Period, offer: Offer) -> list[Offer]:
        """What might be chosen if it were left out."""
        return [other for other in self._usable(period) if not other.is_copy_of(offer)]

    def may_fall_silent(self, offer: Offer) -> bool:
        return False

    def _usable(self, period: Period) -> list[Offer]:
        offers = period.of_kind(self.kind)
        return [
            o for o in offers if not o.obstacle and (period.start, o.name) not in self._left_out
        ]

    def _healthiest(self, period: Period, chosen: Offer) -> Offer:
        copies = [chosen, *self.copies(period, chosen)]
        return min(copies, key=lambda offer: self._failed.get(offer.name, 0))


class RenditionChoice(Choice):
    def __init__(
        self, context: Context, kind: Kind, period: Period, wish: str | None, is_remote: bool
    ) -> None:
        super().__init__(context, kind)
        self.latest: Offer | None = None
        self.locked: frozenset[str] = frozenset()
        self._is_remote = is_remote
        self._wish = "best"
        self._like: Rendition | None = None  # what the wish meant where it was made
        self._has_key: BoundedDict[bytes, bool] = BoundedDict(_REMEMBERED)
        self.wish_for(period, wish or "best")

    @property
    def wish(self) -> str:
        return self._wish

    def wish_for(self, period: Period, wish: str) -> None:
        """`auto`, `best`, `worst`, a height as in `720p`, or an ID."""
        offers = _ranked(period.of_kind(self.kind))
        named = _named(offers, wish)
        if not named and wish not in (AUTO, "best", "worst"):
            labels = ", ".join(offer.rendition.label for offer in offers[:20])
            raise UsageError(f"there is no rendition {wish}; choose {labels}, auto, best or worst")
        self._wish, self._like = wish, named[-1].rendition if named else None
        self.adapts = wish == AUTO and not named
        self.changes += 1

    def renditions(self, period: Period) -> list[Offer]:
        """The ordinary ones, from worst to best and without their redundant copies."""
        offers = _ranked(self._usable(period))
        if not offers:
            return []
        lead = max(reversed(offers), key=_prominence)
        alike = [o for o in offers if _prominence(o) == _prominence(lead) or _switches(lead, o)]
        return [o for o, better in pairwise(alike) if not o.is_copy_of(better)] + alike[-1:]

    def choose(
        self, period: Period, buffered: float = 0.0, cancel: CancelToken | None = None
    ) -> Offer | None:
        usable = self._usable(period)
        if not usable:
            if offers := period.of_kind(self.kind):
                raise self._context.error(
                    f"none of its renditions can play, since {offers[0].obstacle}; "
                    "package one that stands alone"
                )
            return None
        if self.adapts:
            chosen = self._adapted(period, buffered, cancel)
        elif self._like:
            chosen = self._nearest(period, usable, self._like)
        else:
            chosen = self.renditions(period)[0 if self._wish == "worst" else -1]
        if chosen.rendition.id in self.locked:
            allowed = [o for o in self.renditions(period) if o.rendition.id not in self.locked]
            chosen = allowed[-1] if allowed else chosen
        self.latest = self._healthiest(period, chosen)
        return self.latest

    def _nearest(self, period: Period, usable: list[Offer], like: Rendition) -> Offer:
        """Another period has other renditions."""
        if named := _named(_ranked(usable), self._wish):
            return max(reversed(named), key=_prominence)
        return min(
            self.renditions(period),
            key=lambda offer: (
                abs((offer.rendition.height or 0) - (like.height or 0)),
                abs(offer.rendition.bandwidth - like.bandwidth),
            ),
        )

    def _adapted(self, period: Period, buffered: float, cancel: CancelToken | None) -> Offer:
        self._leave_out_locked(period, cancel)
        *others, best = self.renditions(period)
        ladder = [o for o in others if _switches(best, o) and _same_sound(period, best, o)]
        ladder = sorted([*ladder, best], key=lambda offer: offer.rendition.bandwidth)
        if not self._is_remote and self.bandwidth.estimate is None:
            return best
        current = self.latest.rendition.bandwidth if self.latest else 0
        return self.bandwidth.affordable(ladder, current, buffered)

    def _leave_out_locked(self, period: Period, cancel: CancelToken | None) -> None:
        """Those whose keys the manifest names. Others show when they are first fetched."""
        named = [(o, key_id) for o in self._usable(period) if (key_id := o.protection.key_id)]
        if unknown := [key_id for _, key_id in named if key_id not in self._has_key]:
            missing = self._context.keyring.missing(unknown, cancel or self._context.token)
            self._has_key.update((key_id, key_id not in missing) for key_id in unknown)
        locked = [(offer, key_id) for offer, key_id in named if not self._has_key.get(key_id, True)]
        if len(locked) < len(self._usable(period)):
            for offer, key_id in locked:
                self.leave_out(period, offer, no_key(key_id))


class TrackChoice(Choice):
    """One sound or caption track, followed through the periods by its language and roles."""

    def __init__(
        self, context: Context, kind: Kind, wanted: Offer | None, video: RenditionChoice
    ) -> None:
        super().__init__(context, kind)
        self._wanted, self._video = wanted, video

    def choose(
        self, period: Period, buffered: float = 0.0, cancel: CancelToken | None = None
    ) -> Offer | None:
        usable = self._usable(period)
        if not usable:
            muxed = (o for o in self._video.renditions(period) if o.has_sound)
            return next(muxed, None) if self.kind is Kind.AUDIO else None
        best = max(usable, key=self._likeness)
        if self.kind is Kind.TEXT and not self._likeness(best)[0]:
            return None
        return self._healthiest(period, best)

    def may_fall_silent(self, offer: Offer) -> bool:
        """Captions may, unless the pictures have moved to another server."""
        video = self._video.latest
        return self.kind is Kind.TEXT and (not video or offer.goes_with(video))

    def _likeness(self, offer: Offer) -> tuple[object, ...]:
        own, wanted = offer.labels, self._wanted or offer
        same_language = own.language == wanted.labels.language
        return (
            4 if same_language else language_fit(own.language, wanted.labels.language),
            own.roles == wanted.labels.roles,
            own.title == wanted.labels.title,
            offer.group == wanted.group,
            _prominence(offer),
            offer.rendition.bandwidth,
        )


def no_key(key_id: bytes | None) -> str:
    return f"there is no key for {format_key_id(key_id)}" if key_id else "its key is missing"


def _ranked(offers: Sequence[Offer]) -> list[Offer]:
    """The best last. Of equals, that is the one listed first."""
    return sorted(offers, key=_quality, reverse=True)[::-1]


def _quality(offer: Offer) -> tuple[int, int]:
    rendition = offer.rendition
    return (rendition.width or 0) * (rendition.height or 0), rendition.bandwidth


def _named(offers: list[Offer], wish: str) -> list[Offer]:
    by_id = [offer for offer in offers if offer.rendition.id == wish]
    return by_id or [offer for offer in offers if f"{offer.rendition.height}p" == wish]


def _prominence(offer: Offer) -> tuple[bool, bool]:
    return prominence(offer.labels.roles, offer.labels.default)


def _switches(one: Offer, other: Offer) -> bool:
    return other.group in (one.group, *one.switches_to) or one.group in other.switches_to


def _same_sound(period: Period, one: Offer, other: Offer) -> bool:
    """Whether both keep their sound apart, or neither does."""
    sounds = period.of_kind(Kind.AUDIO)
    apart = (any(s.goes_with(v) and not s.is_inside(v) for s in sounds) for v in (one, other))
    return len(set(apart)) == 1
