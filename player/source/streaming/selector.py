"""Chooses each track's representation: video by adaptive bitrate (ABR), the rest by labels."""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Container, Sequence
from itertools import pairwise
from statistics import harmonic_mean
from typing import NamedTuple

from player.errors import Unplayable, UsageError
from player.source.bounded import BoundedDict
from player.source.clock import Clock
from player.source.manifest.model import BaseUrl, Period, Representation
from player.source.preferences import language_fit, prominence
from player.source.presentation import Rendition
from player.source.samples import Kind
from player.source.streaming.steering import Steering

AUTO = "auto"
FIRST_EXCLUSION, LONGEST_EXCLUSION = 30.0, 600.0  # seconds; it doubles each time
_EXCLUSIONS_KEPT = 1024
_RATES_KEPT, _LAGS_KEPT = 3, 128
_JITTER = 0.1  # seconds by which a chunk may be late without the line being at fault
# The share of the bandwidth that a rendition may need, with an empty buffer and with a full one.
# Staying is allowed more than going up, so that a steady line gives a steady choice.
_TO_GO_UP, _TO_STAY = (0.25, 0.75), (0.5, 0.95)
_LOW_LATENCY_TO_GO_UP, _LOW_LATENCY_TO_STAY = 0.6, 0.9  # there the buffer is always small
# Chunks are small, so they are added up to this many seconds of transfer, or of media.
_BURST_SECONDS, _BURST_MEDIA_SECONDS = 0.3, 2.0
_NOT_YCBCR = ("dvh1.05", "dvhe.05")  # Dolby Vision profile 5, which we cannot convert


class _Exclusion(NamedTuple):
    until: float
    length: float
    order: int  # higher for a later failure


class Exclusions:
    """What has failed lately, and until when it is avoided. Any thread may use it."""

    def __init__(self, clock: Clock, steering: Steering) -> None:
        self._now, self._steering = clock.now, steering
        self._entries: BoundedDict[object, _Exclusion] = BoundedDict(_EXCLUSIONS_KEPT)
        self._count = 0
        self._lock = threading.Lock()

    def add(self, name: object, for_good: bool = False) -> float:
        """Return for how many seconds it is excluded."""
        with self._lock:
            length, now = FIRST_EXCLUSION, self._now()
            if (earlier := self._entries.get(name)) and now < earlier.until + LONGEST_EXCLUSION:
                length = min(earlier.length * (1 + (now >= earlier.until)), LONGEST_EXCLUSION)
            length, self._count = math.inf if for_good else length, self._count + 1
            self._entries[name] = _Exclusion(now + length, length, self._count)
            return length

    def __contains__(self, name: object) -> bool:
        entry = self._entries.get(name)
        return entry is not None and self._now() < entry.until

    def best_base(
        self, representation: Representation, but: Container[BaseUrl] = ()
    ) -> BaseUrl | None:
        bases = self._steering.with_clones(representation.base_urls)
        allowed = (base for base in bases if base not in but)
        return min(allowed, key=lambda base: self.preference(base.url, base.pathway), default=None)

    def preference(self, name: object, pathway: str | None) -> tuple[bool, int, int]:
        """A sort key for servers that have the same media. The lowest is to be used.

        If all are excluded they take turns. Otherwise steering decides, and then past failures.
        """
        entry, is_excluded = self._entries.get(name), name in self
        rank = 0 if is_excluded else self._steering.rank(pathway)
        return is_excluded, rank, entry.order if entry else 0


class BandwidthMeter:
    """Estimates the speed of the line. A drop is believed at once, and a rise by degrees."""

    def __init__(self) -> None:
        self.estimate: float | None = None  # bits a second
        self.is_behind_encoder = False  # whether the next chunk has been written already
        self._lags: deque[float] = deque(maxlen=_LAGS_KEPT)
        self._rates: deque[float] = deque(maxlen=_RATES_KEPT)
        self._bursts = (0, 0.0, 0.0)

    def add(self, size: int, seconds: float) -> None:
        self._rates.append(rate := 8 * max(size, 1) / max(seconds, 1e-4))
        self.estimate = min(rate, harmonic_mean(list(self._rates)))

    def add_burst(self, size: int, seconds: float, media_seconds: float, lag: float) -> None:
        """Add one chunk of a low-latency stream. `seconds` leaves out any wait for the encoder.

        `lag` is the clock's time less the chunk's. It is least when we keep up with the encoder.
        """
        self._lags.append(lag)
        self.is_behind_encoder = lag - min(self._lags) > media_seconds + _JITTER
        size, seconds = size + self._bursts[0], seconds + self._bursts[1]
        self._bursts = size, seconds, media_seconds + self._bursts[2]
        if seconds >= _BURST_SECONDS or self._bursts[2] >= _BURST_MEDIA_SECONDS:
            self.add(size, seconds)
            self._bursts = (0, 0.0, 0.0)


class TrackSelector(ABC):
    """Is asked before each segment, so it follows every change of periods and exclusions.

    It does no I/O and excludes nothing by itself. `LoadErrorPolicy` excludes what fails, and the
    loader excludes a low-latency rendition that it abandons. The track's loader calls it, and the
    user's thread may call `RenditionSelector.request` at any time.
    """

    adapts = False  # whether it may choose another rendition than the last
    requests = 0  # counts the times that the user has asked for another rendition

    def __init__(self, kind: Kind, exclusions: Exclusions) -> None:
        self.kind, self.exclusions = kind, exclusions
        self.meter = BandwidthMeter()

    @abstractmethod
    def select(
        self, period: Period, buffered: float = 0.0, is_low_latency: bool = False
    ) -> Representation | None:
        """Return None if the period lacks this track. `buffered` is in segments."""

    def exclude(
        self, period: Period, representation: Representation, for_good: bool
    ) -> float | None:
        """Return for how many seconds, or None if it is the last one and so stays in use."""
        if all(other.identity == representation.identity for other in self.usable(period)):
            return None
        return self.exclusions.add((period.start, representation.identity), for_good)

    def demote(self, representation: Representation) -> None:
        """Prefer a redundant copy of it, if there is one."""
        self.exclusions.add(representation.identity)

    def usable(self, period: Period) -> list[Representation]:
        playable = [each for each in period.of_kind(self.kind) if not each.unplayable_reason]
        # A reload may have removed all but those that are excluded.
        return [
            r for r in playable if (period.start, r.identity) not in self.exclusions
        ] or playable

    def copies(self, period: Period, representation: Representation) -> list[Representation]:
        return [other for other in self.usable(period) if other.is_copy_of(representation)]

    def may_stand_still(self, representation: Representation) -> bool:
        """Whether a live playlist that does not grow is no sign of a failing server."""
        return False

    def _best_copy(self, period: Period, chosen: Representation) -> Representation:
        copies = [chosen, *self.copies(period, chosen)]
        return min(copies, key=lambda each: self.exclusions.preference(each.identity, each.pathway))


class RenditionSelector(TrackSelector):
    """Chooses the video: the rendition that the user asked for, or by the bandwidth."""

    def __init__(
        self, exclusions: Exclusions, period: Period, requested: str | None, is_remote: bool
    ) -> None:
        super().__init__(Kind.VIDEO, exclusions)
        self.latest: Representation | None = None
        self.requested = "best"
        self.locked: frozenset[str] = frozenset()  # the IDs that the licence policy does not allow
        self._is_remote = is_remote
        self._named: Rendition | None = None  # what the request meant in the period it was made in
        self.request(period, requested or "best")

    def request(self, period: Period, name: str) -> None:
        """Take `auto`, `best`, `worst`, a height as in `720p`, or an ID."""
        ranked = _ranked(period.of_kind(self.kind))
        named = _named(ranked, name)
        if not named and name not in (AUTO, "best", "worst"):
            labels = ", ".join(each.rendition.label for each in ranked[:20])
            raise UsageError(f"there is no rendition {name}; choose {labels}, auto, best or worst")
        self.requested, self._named = name, named[-1].rendition if named else None
        self.adapts = name == AUTO and not named
        self.requests += 1

    def renditions(self, period: Period) -> list[Representation]:
        """List the main video's renditions from worst to best, without their redundant copies."""
        ranked = _ranked(self.usable(period))
        ranked = [
            r for r in ranked if not any(c.startswith(_NOT_YCBCR) for c in r.codecs)
        ] or ranked
        if not (ranked := self._on_best_pathway(ranked)):
            return []
        main = max(reversed(ranked), key=_prominence)
        alike = [r for r in ranked if _prominence(r) == _prominence(main) or _may_switch(main, r)]
        return [r for r, better in pairwise(alike) if not r.is_copy_of(better)] + alike[-1:]

    def select(
        self, period: Period, buffered: float = 0.0, is_low_latency: bool = False
    ) -> Representation | None:
        if not (usable := self.usable(period)):
            if listed := period.of_kind(self.kind):
                raise Unplayable(
                    f"none of its renditions can play, since {listed[0].unplayable_reason}; "
                    "package one that stands alone"
                )
            return None
        if self.adapts:
            chosen = self._by_bandwidth(period, buffered, is_low_latency)
        elif self._named:
            chosen = self._nearest(period, usable, self._named)
        else:
            chosen = self.renditions(period)[0 if self.requested == "worst" else -1]
        if chosen.rendition.id in self.locked:
            allowed = [r for r in self.renditions(period) if r.rendition.id not in self.locked]
            chosen = allowed[-1] if allowed else chosen
        self.latest = self._best_copy(period, chosen)
        return self.latest

    def is_too_fast_for_line(self, period: Period, representation: Representation) -> bool:
        """Whether a segment that is arriving in chunks should be abandoned for a lower one."""
        needed, estimate = representation.rendition.bandwidth, self.meter.estimate
        if not self.adapts or estimate is None or estimate > needed * _LOW_LATENCY_TO_STAY:
            return False
        return self._by_bandwidth(period, 0.0, True).rendition.bandwidth < needed

    def _on_best_pathway(self, ranked: list[Representation]) -> list[Representation]:
        """Keep what the preferred HLS pathway offers, as other pathways may offer other things."""
        if len({each.pathway for each in ranked}) < 2:
            return ranked
        best = min(ranked, key=lambda r: self.exclusions.preference(r.identity, r.pathway)[:2])
        offered = [each for each in ranked if each.pathway == best.pathway]
        return [each for each in ranked if any(map(each.is_copy_of, offered))]

    def _nearest(
        self, period: Period, usable: list[Representation], like: Rendition
    ) -> Representation:
        """Another period may have other renditions."""
        if named := _named(_ranked(usable), self.requested):
            return max(reversed(named), key=_prominence)
        return min(
            self.renditions(period),
            key=lambda each: (
                abs((each.rendition.height or 0) - (like.height or 0)),
                abs(each.rendition.bandwidth - like.bandwidth),
            ),
        )

    def _by_bandwidth(
        self, period: Period, buffered: float, is_low_latency: bool
    ) -> Representation:
        *others, best = self.renditions(period)
        if not self._is_remote and self.meter.estimate is None:
            return best
        ladder = [r for r in others if _may_switch(best, r) and _muxes_alike(period, best, r)]
        ladder = sorted([*ladder, best], key=lambda each: each.rendition.bandwidth)
        current = self.latest.rendition.bandwidth if self.latest else 0
        for candidate in reversed(ladder):
            needed = candidate.rendition.bandwidth
            if needed > current and not buffered:
                continue  # the first segment of the current one may be cached, and starts sooner
            least, most = _TO_GO_UP if needed > current else _TO_STAY
            share = min(max(buffered / 2, least), most)
            if is_low_latency:
                share = _LOW_LATENCY_TO_GO_UP if needed > current else _LOW_LATENCY_TO_STAY
            if needed < (self.meter.estimate or 0) * share:
                return candidate
        return ladder[0]


class LabelSelector(TrackSelector):
    """Follows one audio or caption track through the periods, by its language and roles."""

    def __init__(self, kind: Kind, wanted: Representation | None, video: RenditionSelector) -> None:
        super().__init__(kind, video.exclusions)
        self._wanted, self._video = wanted, video

    def select(
        self, period: Period, buffered: float = 0.0, is_low_latency: bool = False
    ) -> Representation | None:
        if not (usable := self.usable(period)):
            muxed = (each for each in self._video.renditions(period) if each.has_audio)
            return next(muxed, None) if self.kind is Kind.AUDIO else None
        best = max(usable, key=self._likeness)
        if self.kind is Kind.TEXT and not self._likeness(best)[0]:
            return None
        return self._best_copy(period, best)

    def may_stand_still(self, representation: Representation) -> bool:
        """Captions may have nothing to say, unless the video has moved to another server."""
        video = self._video.latest
        return self.kind is Kind.TEXT and (not video or representation.goes_with(video))

    def _likeness(self, candidate: Representation) -> tuple[object, ...]:
        own, wanted = candidate.labels, self._wanted or candidate
        is_same_language = own.language == wanted.labels.language
        return (
            4 if is_same_language else language_fit(own.language, wanted.labels.language),
            own.roles == wanted.labels.roles,
            own.title == wanted.labels.title,
            candidate.group == wanted.group,
            _prominence(candidate),
            candidate.rendition.bandwidth,
        )


def _ranked(representations: Sequence[Representation]) -> list[Representation]:
    """Sort from worst to best. Of equals, the one that is listed first counts as better."""

    def quality(each: Representation) -> tuple[int, int]:
        return (each.rendition.width or 0) * (each.rendition.height or 0), each.rendition.bandwidth

    return sorted(representations, key=quality, reverse=True)[::-1]


def _named(representations: list[Representation], name: str) -> list[Representation]:
    by_id = [each for each in representations if each.rendition.id == name]
    return by_id or [each for each in representations if f"{each.rendition.height}p" == name]


def _prominence(representation: Representation) -> tuple[bool, bool]:
    return prominence(representation.labels.roles, representation.labels.default)


def _may_switch(one: Representation, other: Representation) -> bool:
    return other.group in (one.group, *one.switches_to) or one.group in other.switches_to


def _muxes_alike(period: Period, one: Representation, other: Representation) -> bool:
    """Whether both have their audio in separate segments, or neither has."""
    audio = period.of_kind(Kind.AUDIO)
    separate = (any(a.goes_with(v) and not a.is_inside(v) for a in audio) for v in (one, other))
    return len(set(separate)) == 1
