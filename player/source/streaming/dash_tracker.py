"""Tracks an MPD, and reloads or patches it while it is dynamic."""

import math
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from xml.etree.ElementTree import Element

from player.drm.fields import Malformed
from player.errors import InputError, Unplayable
from player.host.text_files import decode_text
from player.model.events import Emit, Event, EventKind
from player.source.clock import Clock
from player.source.manifest import dash_xml
from player.source.manifest.dash import DashRepresentation, Dynamic, Mpd, optional_date, read_mpd
from player.source.manifest.model import LENGTH_SLACK, Period, Representation, Segment, unix_time
from player.source.net.addresses import is_remote, printable_url, resolve
from player.source.net.cancel import CancelToken
from player.source.net.failures import Cancelled, FetchError, cause_of
from player.source.net.fetcher import Fetcher
from player.source.presentation import LiveWindow
from player.source.samples import TOLERANCE, Kind, TimedMetadata
from player.source.streaming.remote_elements import RemoteElements
from player.source.streaming.tracker import (
    LOW_LATENCY_RATES,
    SHORTEST_RELOAD,
    LiveEdge,
    ManifestAddress,
    ManifestTracker,
    SegmentIndex,
)

_USUAL_SEGMENT = 2.0  # seconds, until the manifest says
_LONGEST_UPDATE_WAIT = 30.0
# The latency in segments. One is still being written, and the one before it has to be fetched.
_LEAST_DELAY, _USUAL_DELAY = 2, 3
_USUAL_LOW_LATENCY = 3.0  # seconds, for a chunked stream that states no target
_LONGEST_ENCODER_DELAY = 30.0  # a ProducerReferenceTime beyond this is from another clock
_SECONDS_BETWEEN_CLOCK_CHECKS = 600.0
_ARRIVALS_KEPT, _NOTABLE_LAG = 4, 1.0  # segments, and seconds
_LEAST_BUFFER = 0.7  # seconds to keep behind an origin that is known to run late
_MOST_TIME_SERVERS = 4


class DashTracker(ManifestTracker):
    format = "dash"

    def __init__(
        self,
        content: bytes,
        address: ManifestAddress,
        fetcher: Fetcher,
        clock: Clock,
        emit: Emit,
        token: CancelToken,
        live_delay: float | None = None,
    ) -> None:
        super().__init__(fetcher, clock, emit, live_delay)
        self._address = address
        self._origin_clock = _OriginClock(fetcher, clock, emit)
        self._remote = RemoteElements(fetcher, clock, emit)
        self._lock = threading.Lock()
        self._dynamic: Dynamic | None = None
        self._publish_time: float | None = None
        self._error: str | None = None
        self._stale_since: float | None = None
        self._expiry = (-math.inf, 0.0)  # the latest publishTime that has expired, and a deadline
        self._step = _USUAL_SEGMENT
        self._shift = 0.0  # from the manifest's timeline to ours
        self._slid = 0.0  # how much of that shift does not apply to the present time
        self._frozen_at = 0.0  # by the origin's clock
        self._is_computed = self._is_low_latency = False
        self._trusts_clock = True
        self._arrivals: deque[tuple[float, bool]] = deque(maxlen=_ARRIVALS_KEPT)
        self._origin_lag, self._is_clock_wrong, self._was_on_time = 0.0, False, False
        self._number_error: int | None = None
        self._loaded_at = self._observed_at = clock.now()
        self._adopt(dash_xml.parse_mpd_xml(content), address.current, token)
        if self._dynamic:
            self.edge = LiveEdge(clock)
            self._observe_edge()
            self._await_start(self._dynamic, token)

    @property
    def is_complete(self) -> bool:
        dynamic = self._dynamic
        if not dynamic or self._has_ended(dynamic):
            return True
        if dynamic.update_period is None and self._remote.next_due == math.inf:
            return self._expiry[0] < (self._publish_time or 0.0)
        return bool(self.periods) and self.periods[-1].end >= dynamic.end < math.inf

    @property
    def timeout(self) -> float:
        promised = (self._dynamic and self._dynamic.update_period) or 0.0
        wait = 0 if self._is_computed else math.ceil(min(promised, _LONGEST_UPDATE_WAIT))
        return super().timeout + wait

    def segment_index(self, representation: Representation, token: CancelToken) -> SegmentIndex:
        assert isinstance(representation, DashRepresentation)
        addressing, dynamic = representation.addressing, self._dynamic
        if not dynamic:
            index = addressing.index_range if representation.kind is not Kind.TEXT else None
            return SegmentIndex(addressing.segments(), sidx_end=index and index[1])
        may_grow = addressing.is_computed or dynamic.update_period is not None
        if not (addressing.is_computed or self._trusts_clock):
            return SegmentIndex(addressing.segments(), may_grow)
        now = self._now(dynamic)
        until = self._available_until(representation, dynamic)
        upcoming = addressing.next_end(until)
        is_over = self._has_ended(dynamic) and upcoming > dynamic.availability_end
        return SegmentIndex(
            addressing.segments(now - dynamic.depth, until),
            (may_grow or upcoming < math.inf) and not is_over,
            self._clock.now() + upcoming - until + TOLERANCE,
        )

    def refresh(
        self, representation: Representation | None, token: CancelToken, is_urgent: bool = False
    ) -> None:
        if not self._dynamic or self.is_frozen:
            return
        with token.holding(self._lock):
            now = self._clock.now()
            if is_due := now >= self._reload_at(is_urgent):
                self._reload(token)
            elif is_due := self._is_link_due():
                self._adopt(self._root, self._url, token)
            if is_due or now >= self._observed_at + min(self._step / 2, SHORTEST_RELOAD):
                self._observe_edge()
            if is_due:
                self._announce_update()

    def wait_for_update(
        self,
        representation: Representation | None,
        token: CancelToken,
        *,
        seen: int,
        is_urgent: bool,
        at_most: float,
    ) -> None:
        self.refresh(representation, token, is_urgent)
        wait = self._reload_at(is_urgent) - self._clock.now()
        self._sleep(min(wait, self._step / 2, at_most), seen, token)

    def reload_error(self, representation: Representation | None) -> str | None:
        return self._error

    def expire(self, event: TimedMetadata) -> None:
        """The box holds the publishTime of the last manifest that it applies to (5.10.4.2)."""
        expired = self._publish_time or 0.0
        with suppress(Malformed):
            expired = unix_time(event.data.partition(b"\0")[0].decode("ascii", "replace"))
        if self.edge and expired > self._expiry[0]:
            ahead = max(event.time - self.edge.published, 0.0)
            self._expiry = expired, self._clock.now() + ahead + self.timeout

    def corrects_numbers(
        self, representation: Representation, segment: Segment, timestamp: float
    ) -> bool:
        """Shaka Packager counts low-latency segments from 0, and states a startNumber of 1.

        Believing it would cost a whole segment of latency. Only the run's first segment is judged.
        """
        if self._number_error is not None or not (segment.is_chunked and segment.is_computed):
            return False
        segments_off = (timestamp + (representation.media_offset or 0.0) - segment.start) / (
            segment.duration or math.inf
        )
        with self._lock:
            self._number_error = int(bool(self._dynamic) and abs(segments_off - 1) < 0.1)
            if self._number_error:
                self.periods = self._with_true_numbers(self.periods)
                message = "its startNumber is one too high for its timestamps, and is corrected"
                self._emit(Event(EventKind.NOTICE, message))
        return bool(self._number_error)

    def _with_true_numbers(self, periods: Sequence[Period]) -> Sequence[Period]:
        def corrected(representation: Representation) -> Representation:
            assert isinstance(representation, DashRepresentation)
            return replace(representation, number_error=self._number_error or 0)

        if not self._number_error:
            return periods
        return [
            period._replace(representations=list(map(corrected, period.representations)))
            for period in periods
        ]

    def note_arrival(
        self, representation: Representation, segment: Segment, was_missing: bool
    ) -> None:
        """Learn how far an origin runs behind the clock from which its segments are computed.

        Segments are still asked for on time, so that one late segment does not delay the rest.
        """
        assert isinstance(representation, DashRepresentation)
        if not self._dynamic or not segment.is_computed:
            return
        late = self._available_until(representation, self._dynamic) - segment.end
        self._arrivals.append((late, was_missing))
        arrivals = list(self._arrivals)
        # A segment that was there when we asked may have been there for longer.
        self._origin_lag = min(arrivals)[0] * any(missing for _, missing in arrivals)
        # An origin that has once been on time has had an outage, and its clock is right.
        notable = _NOTABLE_LAG + segment.duration * (not segment.is_chunked)
        self._was_on_time |= late < notable and not self._is_clock_wrong
        if self._origin_lag > notable and not self._was_on_time:
            self._is_clock_wrong = True
            message = (
                "its segments appear later than its manifest says, so the delay is counted from "
                "when they appear; check the origin's clock and this computer's"
            )
            self._emit(Event(EventKind.NOTICE, message, duration=self._origin_lag))
        self._observe_edge()

    def freeze(self) -> None:
        self._frozen_at = self._origin_clock.now()
        super().freeze()

    def _now(self, dynamic: Dynamic) -> float:
        """The present, on the timeline."""
        now = self._frozen_at if self.is_frozen else self._origin_clock.now()
        return now - dynamic.availability_start + self._slid

    def _is_link_due(self) -> bool:
        dynamic = self._dynamic
        return dynamic is not None and self._now(dynamic) - self._shift >= self._remote.next_due

    def _has_ended(self, dynamic: Dynamic) -> bool:
        return self._now(dynamic) >= dynamic.availability_end

    def _available_until(self, representation: DashRepresentation, dynamic: Dynamic) -> float:
        """The latest time at which a segment can end, and be available now."""
        early = min(representation.availability_offset, representation.addressing.segment_duration)
        return min(self._now(dynamic) + early * (not self.is_frozen), dynamic.availability_end)

    def _await_start(self, dynamic: Dynamic, token: CancelToken) -> None:
        assert self.edge
        now, start = self._now(dynamic), self.periods[0].start if self.periods else 0.0
        remedy = "or check this computer's clock"
        if self.edge.published <= start and start - now > self.timeout:
            raise Unplayable(f"the live stream begins in {start - now:.0f} s; try then, {remedy}")
        if (past := now - dynamic.availability_end) > self.timeout:
            raise Unplayable(
                f"the live stream stopped being available {past:.0f} s ago, by its "
                f"availabilityEndTime; ask for a current address, {remedy}"
            )
        deadline = self._clock.now() + self.timeout
        while not self.periods and not self.is_complete and self._clock.now() < deadline:
            self.wait_for_update(None, token, seen=self.version, is_urgent=True, at_most=math.inf)

    def _reload_at(self, is_urgent: bool) -> float:
        """Packagers promise updates less often than they write segments, and end unannounced."""
        if not self._dynamic:
            return math.inf
        period = self._dynamic.update_period
        wait = math.inf if period is None else period or self._step  # zero means each segment
        expired, deadline = self._expiry
        if is_urgent or (expired >= (self._publish_time or 0.0) and self._loaded_at < deadline):
            wait = min(wait, self._step / 2)
        return self._loaded_at + max(wait, SHORTEST_RELOAD)

    def _reload(self, token: CancelToken) -> None:
        began = self._clock.now()
        try:
            if not self._patch(token):
                answer = self._address.fetch(self._fetcher, token)
                self._adopt(dash_xml.parse_mpd_xml(answer.body), answer.url, token)
            self._error = None
        except Cancelled:
            raise
        except (InputError, Malformed) as error:
            self._error = cause_of(error)
            url = printable_url(self._address.current)
            self._emit(Event(EventKind.RETRY, url=url, cause=self._error))
        self._loaded_at = began

    def _patch(self, token: CancelToken) -> bool:
        """Fetch and apply the next patch. Return False if the manifest must be reloaded whole."""
        dynamic = self._dynamic
        if not dynamic or not (location := dynamic.patch_location) or self._publish_time is None:
            return False
        if self._origin_clock.now() > self._publish_time + dynamic.patch_lifetime:
            return False
        if is_remote(location) and not is_remote(self._url):
            return False  # a server could put the names of local files into a local manifest
        try:
            answer = self._fetcher.document(location, token, kind="patch", retry=False)
            self._adopt(dash_xml.patched(self._root, answer.body), self._url, token)
            return True
        except Cancelled:
            raise
        except FetchError as error:
            if error.status == 425:  # Too Early: the manifest has not changed yet
                return True
            cause = error.cause
        except (InputError, Malformed) as error:
            cause = cause_of(error)
        message = f"a patch cannot be used ({cause}), so the manifest is reloaded whole"
        self._emit(Event(EventKind.NOTICE, message, url=printable_url(location), cause=cause))
        return False

    def _adopt(self, root: Element, url: str, token: CancelToken) -> None:
        now = math.inf
        if root.get("type") == "dynamic":
            if self._is_stale(optional_date(root.get("publishTime"))):
                self._emit(Event(EventKind.STALE_MANIFEST, url=printable_url(url)))
                return
            now = self._origin_clock.now() - unix_time(
                root.get("availabilityStartTime", "1970-01-01")
            )
        whole = self._remote.resolved(root, url, now, token)
        mpd = read_mpd(whole, url, self._shift)
        if self._dynamic and mpd.periods:
            _check_timelines(mpd.periods[-1])
        if abs(moved := self._moved_by(mpd)) > TOLERANCE:
            self._slid += moved * _has_slid(self._dynamic, mpd)
            self._shift -= moved
            mpd = read_mpd(whole, url, self._shift)
        if mpd.dynamic:
            self._origin_clock.check(mpd.dynamic.utc_timing, url, token)
            if mpd.dynamic.location not in (None, self._address.first):
                self._address = ManifestAddress(mpd.dynamic.location or url)
        elif self._dynamic:
            self.end_extension = _uncounted_lead(mpd.periods[-1])
        self._root, self._url, self._publish_time = root, url, mpd.publish_time
        periods = _with_known_start(mpd.periods, self.periods) if self._dynamic else mpd.periods
        self.periods = self._with_true_numbers(periods)
        self.title, self._dynamic = mpd.title, mpd.dynamic
        self.metadata = [event for period in mpd.periods for event in period.metadata]
        self.steering.start(mpd.steering, token)
        self.on_periods_changed()

    def _is_stale(self, published: float | None) -> bool:
        """An older copy comes from a cache, unless it persists because a clock was put back."""
        known, now = self._publish_time, self._clock.now()
        if not known or not published or published >= known:
            self._stale_since = None
            return False
        if self._stale_since is None:
            self._stale_since = now
        return now - self._stale_since < self.timeout / 2

    def _moved_by(self, new: Mpd) -> float:
        """An update may count from another zero, when a packager restarts or closes the stream."""
        if not self._dynamic or not self.edge:
            return 0.0
        later = 0.0
        if new.dynamic:
            later = new.dynamic.availability_start - self._dynamic.availability_start
        if later > max(self.edge.published - self.timeout, self._step):
            self._emit(Event(EventKind.RESTART, time=self.edge.published))
            return -later
        known = {period.id: period for period in self.periods if period.representations}
        period = next((p for p in new.periods if p.id in known and p.representations), None)
        if not period or len(known) < len(self.periods):
            return 0.0
        now, before = period.representations[0], known[period.id].representations[0]
        assert isinstance(now, DashRepresentation)
        # Otherwise a period that starts elsewhere is another period, whatever its ID.
        may_move = later or not new.dynamic or now.info.tag == "SegmentList"
        is_same = may_move or period.start == known[period.id].start
        if not is_same or (now.kind, now.rendition.id) != (before.kind, before.rendition.id):
            return 0.0
        return (now.media_offset or 0.0) - (before.media_offset or 0.0)

    def _observe_edge(self) -> None:
        assert self.edge
        dynamic, self._observed_at = self._dynamic, self._clock.now()
        now = self._now(dynamic) if dynamic else math.inf
        begun = [period for period in self.periods if period.start <= now] or self.periods
        first = next(filter(None, map(self._published, self.periods)), None)
        last = next(filter(None, map(self._published, reversed(begun))), None)
        start = end = self.periods[0].start if self.periods else 0.0
        lead = None
        if first and last:
            period, lead, segments = last
            start = max(first[2][0].start if first[2] else -math.inf, first[0].start)
            end = min(segments[-1].end, self.end_of(period)) if segments else period.start
            self._step = lead.addressing.segment_duration or self._step
            self._is_computed = lead.addressing.is_computed and period.start <= now < period.end
            # A timeline that lies wholly in the future shows that our clock is wrong.
            self._trusts_clock = now > start - self.timeout
            # The timeline runs on through the gap before a period that is announced.
            is_between = end > period.end - self._step and now < self.periods[-1].start
            if self._is_computed or (self._trusts_clock and (now < end or is_between)):
                end = max(now, start)
                self._is_low_latency |= lead.availability_offset > 0
        if not dynamic:
            target = self.edge.window().target
            self.edge.observe(LiveWindow(start, end, end, self._step, True, target))
            return
        end = min(end, dynamic.availability_end)
        start = max(start, end - dynamic.depth)  # manifests list a few more than they promise
        has_ended = self._has_ended(dynamic) or now > end > dynamic.end - LENGTH_SLACK
        self._observe_latency(LiveWindow(start, end, end, self._step, has_ended), dynamic, lead)

    def _observe_latency(
        self, window: LiveWindow, dynamic: Dynamic, lead: DashRepresentation | None
    ) -> None:
        assert self.edge
        service, step = dynamic.service, self._step
        target, encoder_delay = service.target or dynamic.suggested_delay, 0.0
        if lead and lead.availability_offset > 0 and self._is_low_latency:
            if (produced_at := lead.produced_at) is not None:
                encoder_delay = dynamic.availability_start - produced_at
                encoder_delay *= abs(encoder_delay) < _LONGEST_ENCODER_DELAY
            chunk = max(step - lead.availability_offset, 0.0)
            target = max(target or _USUAL_LOW_LATENCY, encoder_delay + _LEAST_DELAY * chunk)
            slowest, fastest = LOW_LATENCY_RATES
            rates = min(service.min_rate or slowest, 1.0), max(service.max_rate or fastest, 1.0)
            window = window._replace(rates=rates)
            if self._live_delay is None and (service.max_latency or 0.0) > target:
                window = window._replace(max_latency=service.max_latency)
        else:
            target = max(target or _USUAL_DELAY * step, _LEAST_DELAY * step)
        target = target if self._live_delay is None else self._live_delay
        if self._is_clock_wrong:
            encoder_delay = -self._origin_lag
        if self._origin_lag:
            chunk = step - (min(lead.availability_offset, step) if lead else 0.0)
            target = max(target, encoder_delay + self._origin_lag + chunk + _LEAST_BUFFER)
        self.edge.observe(window._replace(target=target), encoder_delay)

    def _published(
        self, period: Period
    ) -> tuple[Period, DashRepresentation, Sequence[Segment]] | None:
        """Give a period's leading representation and its segments, if it has or awaits any."""
        lead = next(iter(period.of_kind(Kind.VIDEO) or period.representations), None)
        if not isinstance(lead, DashRepresentation):
            return None
        addressing, dynamic = lead.addressing, self._dynamic
        if not dynamic or not addressing.is_computed:
            segments = addressing.segments()
            return (period, lead, segments) if segments else None
        now = self._now(dynamic)
        segments = addressing.segments(now - dynamic.depth, min(now, dynamic.availability_end))
        return (period, lead, segments) if segments or period.start <= now < period.end else None


def _with_known_start(periods: list[Period], known: Sequence[Period]) -> list[Period]:
    """Some packagers move the first period's start and its presentationTimeOffset with the window.

    It is still the same period, so it keeps the start by which it is known.
    """
    if not periods or not periods[0].representations:
        return periods
    first, offset = periods[0], periods[0].representations[0].media_offset or 0.0
    for old in known:
        if old.id == first.id and old.start < first.start < old.end and old.representations:
            is_same = abs((old.representations[0].media_offset or 0.0) - offset) < TOLERANCE
            return [first._replace(start=old.start), *periods[1:]] if is_same else periods
    return periods


def _check_timelines(period: Period) -> None:
    """Timelines are parsed on first use. A malformed update must fail before it is adopted."""
    for kind in Kind.VIDEO, Kind.AUDIO:
        for representation in period.of_kind(kind)[:1]:
            assert isinstance(representation, DashRepresentation)
            representation.addressing.next_end(period.start)


def _has_slid(before: Dynamic | None, new: Mpd) -> bool:
    """FFmpeg moves the period of a sliding SegmentList, but its clock keeps the same zero."""
    if not before or not new.dynamic:
        return False
    listed = (each for period in new.periods for each in period.representations)
    is_list = any(isinstance(r, DashRepresentation) and r.info.tag == "SegmentList" for r in listed)
    return is_list and abs(new.dynamic.availability_start - before.availability_start) < TOLERANCE


def _uncounted_lead(period: Period) -> float:
    """A closing manifest may keep the live times, but state only the length of what it lists."""
    lead = next(iter(period.of_kind(Kind.VIDEO) or period.representations), None)
    if not isinstance(lead, DashRepresentation) or not (segments := lead.addressing.segments()):
        return 0.0
    return max(min(segments[0].start - period.start, segments[-1].end - period.end), 0.0)


class _OriginClock:
    """The origin's Unix time, found as the MPD's UTCTiming elements say."""

    def __init__(self, fetcher: Fetcher, clock: Clock, emit: Emit) -> None:
        self._fetcher, self._clock, self._emit = fetcher, clock, emit
        self._skew = 0.0
        self._checked_at = -math.inf

    def now(self) -> float:
        return self._clock.unix_time() + self._skew

    def check(self, sources: Sequence[tuple[str, str]], base: str, token: CancelToken) -> None:
        """Ask for the time, unless that was done lately."""
        now = self._clock.now()
        if now < self._checked_at + _SECONDS_BETWEEN_CLOCK_CHECKS:
            return
        for scheme, value in sources[:_MOST_TIME_SERVERS]:
            with suppress(Malformed):
                if (skew := self._ask(scheme, value, base, token)) is not None:
                    self._skew = skew
                    break
        else:
            if sources:
                message = "its UTCTiming gives no time; using this computer's clock"
                self._emit(Event(EventKind.NOTICE, message))
        self._checked_at = now

    def _ask(self, scheme: str, value: str, base: str, token: CancelToken) -> float | None:
        """Return how far the origin's clock is ahead of ours."""
        asked_at, time = self._clock.unix_time(), None
        if any(kind in scheme for kind in (":http-head:", ":http-iso:", ":http-xsdate:")):
            try:
                url = resolve(base, (value.split() or [""])[0])
                answer = self._fetcher.document(url, token, kind="time", retry=False)
            except Cancelled:
                raise
            except InputError:
                return None
            value = "" if ":http-head:" in scheme else decode_text(answer.body[:64])
            time = unix_time(value) if value else answer.date
        elif ":direct:" in scheme:
            time = unix_time(value)
        if time is None:
            return None
        # The answer is only as exact as its last digit and the round trip allow. Our own clock
        # is likely to be better, so it is corrected by no more than the answer proves.
        latest = time if "." in value else time + 1.0
        return min(max(time - self._clock.unix_time(), 0.0), latest - asked_at)
