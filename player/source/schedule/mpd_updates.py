"""An MPD, reloaded for as long as it is dynamic."""

import math
import threading

from player.drm.fields import Malformed
from player.errors import InputError
from player.source.bounded import BoundedDict
from player.source.manifest.dash import Dynamic, Mpd, parse_manifest
from player.source.manifest.dash_representation import Representation
from player.source.manifest.segments import Segment
from player.source.manifest.timeline import Offer
from player.source.net.cancel import CancelToken
from player.source.net.failures import Cancelled, cause_of
from player.source.reading import Context
from player.source.samples import TOLERANCE, Kind
from player.source.schedule.file_index import indexed_segments
from player.source.schedule.listing import SHORTEST_RELOAD, Listing, Schedule
from player.source.schedule.live_edge import LiveEdge
from player.source.schedule.mirrors import Mirrors
from player.source.schedule.origin_time import OriginTime

_USUAL_STEP = 2.0
_LONGEST_UPDATE_WAIT = 30.0
# In segments. One is still being written, and the one before it has yet to be fetched.
_LEAST_DELAY, _USUAL_DELAY = 2, 3


class DashSchedule(Schedule):
    format = "dash"

    def __init__(
        self, context: Context, mirrors: Mirrors, content: bytes, url: str, asked: str
    ) -> None:
        """`url` is where the address `asked` led."""
        self._context, self._mirrors, self._clock = context, mirrors, context.clock
        self._address = asked
        self._origin_time = OriginTime(context)
        self._indexes: BoundedDict[Segment, list[Segment]] = BoundedDict(64)
        self._lock = threading.Lock()
        self._dynamic: Dynamic | None = None
        self._failure: str | None = None
        self._step = _USUAL_STEP
        self._frozen_at = 0.0  # by the origin's clock
        self._shift = 0.0  # from the manifest's timeline to ours
        self._next_computed = math.inf  # when arithmetic makes another segment available
        self._loaded_at = self._seen_at = self._clock.now()
        self._adopt(content, url, context.token)
        if self._dynamic:
            self.edge = LiveEdge(self._clock.now)
            self._see_edge()
            self._await_beginning(self._dynamic)

    @property
    def is_complete(self) -> bool:
        dynamic = self._dynamic
        if not dynamic or dynamic.update_period is None:
            return True
        return bool(self.periods) and self.periods[-1].end >= dynamic.end < math.inf

    @property
    def patience(self) -> float:
        promised = (self._dynamic and self._dynamic.update_period) or 0.0
        is_listed = self._next_computed == math.inf
        return super().patience + math.ceil(min(promised, _LONGEST_UPDATE_WAIT)) * is_listed

    def listing(self, offer: Offer, cancel: CancelToken) -> Listing:
        assert isinstance(offer, Representation)
        addressing, dynamic = offer.addressing, self._dynamic
        segments = addressing.segments(self._available(dynamic) if dynamic else None)
        if dynamic:
            return Listing(segments, addressing.is_computed or dynamic.update_period is not None)
        index = addressing.index_range
        if index and offer.kind is not Kind.TEXT and segments and (whole := segments[0]).whole_file:
            if (found := self._indexes.get(whole)) is None:
                found = self._indexes[whole] = indexed_segments(
                    self._mirrors, whole, index[1], offer.media_offset or 0.0, cancel
                )
            return Listing(found)
        return Listing(segments)

    def reload(self, offer: Offer | None, cancel: CancelToken, starved: bool = False) -> float:
        if not self._dynamic or self.is_frozen:
            return SHORTEST_RELOAD
        with cancel.holding(self._lock):
            now = self._clock.now()
            if is_due := now >= self._reload_at(starved):
                self._fetch(cancel)
            if is_due or now >= min(self._next_computed, self._seen_at + self._step / 2):
                self._see_edge()
        wait = min(self._reload_at(starved), self._next_computed) - self._clock.now()
        return min(max(wait, 0.01), self._step)

    def failure(self, offer: Offer | None) -> str | None:
        return self._failure

    def freeze(self) -> None:
        self._frozen_at = self._origin_time()
        super().freeze()

    def _await_beginning(self, dynamic: Dynamic) -> None:
        token, deadline = self._context.token, self._clock.now() + self.patience
        assert self.edge
        is_empty = not self.periods or self.edge.published <= self.periods[0].start
        if is_empty and (wait := -self._available(dynamic)[1]) > self.patience:
            raise self._context.error(
                f"the live stream begins in {wait:.0f} s; try then, or check this computer's clock"
            )
        while not self.periods and not self.is_complete and self._clock.now() < deadline:
            self._clock.pause(self.reload(None, token, starved=True), token)

    def _reload_at(self, starved: bool) -> float:
        """Packagers promise updates less often than they write segments, and end unannounced."""
        period = self._dynamic.update_period if self._dynamic else None
        wait = math.inf if period is None else period or self._step  # zero means each segment
        if starved and self._dynamic:
            wait = min(wait, self._step / 2)
        return self._loaded_at + max(wait, SHORTEST_RELOAD)

    def _fetch(self, cancel: CancelToken) -> None:
        began = self._clock.now()
        try:
            answer = self._context.fetcher.document(self._address, cancel, retry=False)
            self._adopt(answer.body, answer.url, cancel)
            self._failure = None
        except Cancelled:
            raise
        except (InputError, Malformed) as error:
            self._failure = cause_of(error)
        self._loaded_at = began

    def _adopt(self, content: bytes, url: str, cancel: CancelToken) -> None:
        mpd = parse_manifest(content, url, self._shift)
        if abs(moved := self._moved_by(mpd)) > TOLERANCE:
            self._shift -= moved
            mpd = parse_manifest(content, url, self._shift)
        if mpd.dynamic:
            self._origin_time.check(mpd.dynamic.clocks, url, cancel)
            self._address = mpd.dynamic.location or self._address
        if mpd.remote_periods:
            self._context.say_once("its remote periods (xlink:href) are left out")
        protections = {offer.protection for period in mpd.periods for offer in period.offers}
        for protection in protections:
            self._context.keyring.add_licence_urls(protection.licence_urls, protection.key_id, url)
        self.periods, self.title, self._dynamic = mpd.periods, mpd.title, mpd.dynamic

    def _moved_by(self, new: Mpd) -> float:
        """An update may count from another zero: a packager's last one, or a restarted one's."""
        if not self._dynamic or not self.edge:
            return 0.0
        later = new.dynamic.began - self._dynamic.began if new.dynamic else 0.0
        if later > max(self.edge.published - self.patience, self._step):
            return -later
        known = {period.id: period for period in self.periods if period.offers}
        period = next((p for p in new.periods if p.id in known and p.offers), None)
        if not period or len(known) < len(self.periods):
            return 0.0
        offer, before = period.offers[0], known[period.id].offers[0]
        assert isinstance(offer, Representation)
        # Otherwise a period that starts elsewhere is another, whatever its ID.
        may_move = later or not new.dynamic or offer.forms.name == "SegmentList"
        is_same = may_move or period.start == known[period.id].start
        if not is_same or (offer.kind, offer.rendition.id) != (before.kind, before.rendition.id):
            return 0.0
        return (offer.media_offset or 0.0) - (before.media_offset or 0.0)

    def _available(self, dynamic: Dynamic) -> tuple[float, float]:
        """By the clock alone."""
        now = (self._frozen_at if self.is_frozen else self._origin_time()) - dynamic.began
        return now - dynamic.depth, now

    def _see_edge(self) -> None:
        assert self.edge
        dynamic, self._seen_at = self._dynamic, self._clock.now()
        since, now = self._available(dynamic) if dynamic else (-math.inf, math.inf)
        first = self._extent(since, now, latest=False)
        last = self._extent(since, now, latest=True)
        if not first or not last:  # nothing has been published yet
            start = end = self.periods[0].start if self.periods else 0.0
        else:
            start, end = first[0], last[1]
        if start < now < end:  # it lists segments that are still to come
            end = now
        if dynamic:  # listings keep a few segments beyond the depth that they promise
            start = max(start, end - dynamic.depth)
        asked = (dynamic and dynamic.delay) or _USUAL_DELAY * self._step
        self.edge.see(start, end, max(asked, _LEAST_DELAY * self._step), self._step, not dynamic)

    def _extent(self, since: float, now: float, latest: bool) -> tuple[float, float] | None:
        """Of the first or the latest period that has any segments. The latter sets the pace."""
        periods = self.periods
        begun = [period for period in periods if period.start <= now] or periods
        for period in reversed(begun) if latest else periods:
            offer = next(iter(period.of_kind(Kind.VIDEO) or period.offers), None)
            if not isinstance(offer, Representation):
                continue
            addressing = offer.addressing
            segments = addressing.segments((since, now) if self._dynamic else None)
            computed = addressing.is_computed and period.start <= now < period.end
            if not segments and not computed:
                continue
            start = max(segments[0].start, period.start) if segments else period.start
            end = min(segments[-1].end, period.end) if segments else period.start
            if latest:
                self._step = addressing.nominal_duration or self._step
                wait = end + self._step - now + 0.001
                self._next_computed = self._clock.now() + wait if computed else math.inf
            return start, now if computed else end
        return None
