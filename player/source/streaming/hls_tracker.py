"""Tracks HLS playlists. Each is loaded when it is first needed, and reloaded until it ends."""

import math
import threading
from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass, field, replace

from player.drm.fields import Malformed
from player.errors import InputError
from player.host.text_files import decode_text
from player.model.events import Emit, Event, EventKind
from player.source import limits
from player.source.clock import Clock
from player.source.manifest import hls_merge
from player.source.manifest.hls import (
    HlsRepresentation,
    MediaPlaylist,
    Multivariant,
    parse_media,
    parse_multivariant,
)
from player.source.manifest.model import Period, Representation, with_parameters
from player.source.net.addresses import printable_url, resolve
from player.source.net.cancel import CancelToken
from player.source.net.failures import Cancelled, FetchError, cause_of, refuse_web_page
from player.source.net.fetcher import Fetcher
from player.source.presentation import LiveWindow, Rendition
from player.source.samples import TOLERANCE, Kind, TimedMetadata
from player.source.streaming.steering import PathwayClone
from player.source.streaming.tracker import (
    LOW_LATENCY_RATES,
    SHORTEST_RELOAD,
    LiveEdge,
    ManifestAddress,
    ManifestTracker,
    SegmentIndex,
)

_HOLD_BACK = 3  # target durations (RFC 8216, 6.3.3), and likewise part targets
_LONGEST_BLOCK = 3  # target durations, after which a server must answer a blocking reload
_SHORTEST_PART_RELOAD = 0.05  # seconds
_EXPIRED = (
    401,
    403,
    404,
    410,
)  # the statuses with which servers refuse an address that has run out
_RENEWAL_INTERVAL = 2.0  # the least seconds between two reloads of the multivariant playlist


@dataclass
class _Playlist:
    """The state of one media playlist. Whoever holds `lock` may change it."""

    address: ManifestAddress
    placed: MediaPlaylist | None = None  # on the timeline
    parsed: MediaPlaylist | None = None  # the latest copy, as the server sent it
    history: hls_merge.History = field(default_factory=hls_merge.History)
    # The lowest last number of the reloads since it grew, and when that was seen.
    behind: tuple[float, float] | None = None
    discontinuity_offset: int = 0  # from the server's numbers to those of `placed`
    is_provisional: bool = False
    grew_at: float = 0.0  # in Unix time, which also runs while the computer is suspended
    reload_at: float = 0.0
    poll_at: float = 0.0  # the same, for a loader that has run out of segments
    error: str | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class HlsTracker(ManifestTracker):
    format = "hls"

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
        self._address, self._url = address, address.current
        self._renewal_lock = threading.Lock()
        self._renewed: dict[object, str] = {}  # the latest address of each playlist
        self._renewed_at = -math.inf
        self._playlists: dict[str, _Playlist] = {}
        self._video: _Playlist | None = None  # the video playlist that was loaded last
        text = decode_text(content)
        listed = parse_multivariant(text, self._url)
        self.lists_renditions = listed is not None
        only = HlsRepresentation(kind=Kind.VIDEO, rendition=Rendition("1", 0), group="", uri="")
        self._multivariant = listed or Multivariant([only], {})
        self.periods = [Period(0.0, representations=self._multivariant.representations)]
        self.audio_variants = self._multivariant.audio_variants
        if not listed:
            state = self._playlists[""] = _Playlist(address)
            self._adopt(state, only, parse_media(text, self._url, {}), clock.now())
        self.steering.start(self._multivariant.steering, token)

    @property
    def key_ids(self) -> list[bytes]:
        loaded = [state.placed for state in list(self._playlists.values()) if state.placed]
        keys = (segment.key for playlist in loaded for segment in playlist.segments)
        return [*self._multivariant.key_ids, *(key.key_id for key in keys if key and key.key_id)]

    def segment_index(self, representation: Representation, token: CancelToken) -> SegmentIndex:
        state = self._state_of(representation)
        with token.holding(state.lock):
            if not state.placed:
                self._load(state, representation, token)
        self.refresh(representation, token)
        assert state.placed
        playlist = state.placed
        if self.is_frozen:
            return SegmentIndex(playlist.complete_segments, is_provisional=state.is_provisional)
        is_live = not playlist.is_finished
        return SegmentIndex(
            playlist.segments,
            is_live,
            is_provisional=state.is_provisional,
            target_duration=playlist.target,
        )

    def refresh(self, representation: Representation | None, token: CancelToken) -> None:
        if representation and (state := self._live_state_of(representation)):
            with token.holding(state.lock):
                if self._clock.now() >= state.reload_at:
                    self._reload(state, representation, token, may_block=False)

    def wait_for_update(
        self,
        representation: Representation | None,
        token: CancelToken,
        *,
        seen: int,
        is_urgent: bool,
        at_most: float,
    ) -> None:
        if not representation or not (state := self._live_state_of(representation)):
            self._sleep(min(SHORTEST_RELOAD, at_most), seen, token)
        elif (wait := state.poll_at - self._clock.now()) > 0:
            self._sleep(min(wait, at_most), seen, token)
        else:
            with token.holding(state.lock):
                # A short `at_most` means that the caller has a segment to try again soon.
                self._reload(state, representation, token, may_block=at_most > self.timeout)

    def reload_error(self, representation: Representation | None) -> str | None:
        return self._state_of(representation).error if representation else None

    def confirm(self, representation: Representation, shift: float) -> None:
        state = self._state_of(representation)
        with state.lock:
            if state.is_provisional and state.placed:
                # No origin lags by more than this. The variant's encoder has a clock of its own.
                if abs(shift) < self.timeout + _HOLD_BACK * state.placed.target:
                    state.placed = hls_merge.moved(state.placed, shift)
                state.is_provisional = False
                self._follow(state, representation)

    def _state_of(self, representation: Representation) -> _Playlist:
        assert isinstance(representation, HlsRepresentation)
        if (uri := representation.uri) is None:
            raise Malformed("its playlist has an #EXT-X-MEDIA with no URI")
        if state := self._playlists.get(uri):
            return state
        return self._playlists.setdefault(uri, _Playlist(ManifestAddress(resolve(self._url, uri))))

    def _live_state_of(self, representation: Representation) -> _Playlist | None:
        state = self._state_of(representation)
        return (
            state if state.placed and not state.placed.is_finished and not self.is_frozen else None
        )

    def _reload(
        self, state: _Playlist, representation: Representation, token: CancelToken, may_block: bool
    ) -> None:
        try:
            self._load(state, representation, token, may_block)
        except Cancelled:
            raise
        except (InputError, Malformed) as error:
            assert state.placed
            # The next request has no directives, in case the server failed on one of those.
            state.error, state.parsed = cause_of(error), None
            state.reload_at = state.poll_at = self._clock.now() + _half_interval(state.placed)
            url = printable_url(state.address.current)
            self._emit(
                Event(EventKind.RETRY, track=representation.kind, url=url, cause=state.error)
            )

    def _load(
        self,
        state: _Playlist,
        representation: Representation,
        token: CancelToken,
        may_block: bool = False,
    ) -> None:
        began, directives = self._clock.now(), self._directives(state, may_block)
        is_blocking = "_HLS_msn" in directives and state.placed
        timeout = _LONGEST_BLOCK * state.placed.target + 1 if is_blocking and state.placed else None
        try:
            answer = state.address.fetch(self._fetcher, token, directives, timeout=timeout)
        except FetchError as error:
            renewed = error.status in _EXPIRED and self._renewed_address(representation, token)
            if not renewed or renewed == state.address.first:
                raise
            state.address = ManifestAddress(renewed)
            answer = state.address.fetch(self._fetcher, token)
        refuse_web_page(answer.url, answer.body)
        text, variables = decode_text(answer.body), self._multivariant.variables
        playlist = parse_media(text, state.address.current, variables, state.parsed)
        self._adopt(state, representation, playlist, began)

    def _renewed_address(self, representation: Representation, token: CancelToken) -> str | None:
        """When a playlist's signed address runs out, the multivariant playlist has a new one."""
        with token.holding(self._renewal_lock):
            if self.lists_renditions and self._clock.now() > self._renewed_at + _RENEWAL_INTERVAL:
                self._renewed_at = self._clock.now()
                with suppress(InputError, Malformed):  # the playlist's own failure is reported
                    answer = self._address.fetch(self._fetcher, token)
                    if listed := parse_multivariant(decode_text(answer.body), answer.url):
                        own = (each for each in listed.representations if each.uri)
                        self._renewed = {_slot(r): resolve(answer.url, r.uri or "") for r in own}
                        self._multivariant.variables.update(listed.variables)
                token.check()
            return self._renewed.get(_slot(representation))

    def _directives(self, state: _Playlist, may_block: bool) -> str:
        """Ask for a delta update, and for the server to wait until it has something new."""
        known, now = state.parsed, self._clock.unix_time()
        wanted: tuple[int, int | None] | None = None
        if known and known.can_block and known.segments and may_block:
            last = known.segments[-1]
            published = sum(not part.is_hint for part in last.parts)
            number, part = (last.number + 1, 0) if last.uri else (last.number, published)
            wanted = number, part if known.part_target else None
        elif self._video not in (None, state) and not state.error:
            # At a switch, the old rendition's report of the new one gets us past a stale cache.
            video = self._video and self._video.parsed
            if video and video.can_block:
                wanted = video.rendition_reports.get(state.address.first.partition("?")[0])
        found = []
        if wanted:
            found.append(f"_HLS_msn={wanted[0]}")
            found += [f"_HLS_part={wanted[1]}"] * (wanted[1] is not None)
        if known and known.skip_until and now - state.grew_at < known.skip_until / 2:
            found.append("_HLS_skip=YES")
        return "&".join(found)

    def _adopt(
        self, state: _Playlist, representation: Representation, new: MediaPlaylist, began: float
    ) -> None:
        old = state.placed
        if representation.kind is Kind.VIDEO and not self._video and not new.is_finished:
            self.edge = LiveEdge(self._clock)
        state.error = None
        placed = self._placed(state, representation, new) if self.edge else new
        if placed:
            state.placed, state.parsed = placed, new
            state.history.add(new)
        if placed and placed.segments and new.segments:
            offset = placed.segments[-1].discontinuity - new.segments[-1].discontinuity
            state.discontinuity_offset = offset
        assert state.placed
        playlist, now = state.placed, self._clock.now()
        has_grown = bool(playlist.segments) and (not old or playlist.end > old.end + 0.0005)
        # RFC 8216, 6.3.4: a playlist that has not changed is asked for again sooner.
        wait = _half_interval(playlist)
        if has_grown:
            state.grew_at, state.behind = self._clock.unix_time(), None
            wait = playlist.part_target or min(playlist.segments[-1].duration, playlist.target)
            wait = max(wait, _SHORTEST_PART_RELOAD if playlist.part_target else SHORTEST_RELOAD)
        state.reload_at = state.poll_at = began + wait
        if playlist.can_block and has_grown:
            state.reload_at, state.poll_at = now + playlist.target, now
        if not state.is_provisional:
            self._follow(state, representation)
        if has_grown or playlist.is_finished:
            self._announce_update()

    def _placed(
        self, state: _Playlist, representation: Representation, new: MediaPlaylist
    ) -> MediaPlaylist | None:
        """Put a live playlist on the timeline. Return None for an older copy."""
        assert self.edge
        old, elapsed = state.placed, self._clock.unix_time() - state.grew_at
        video = self._video.placed if self._video and self._video is not state else None
        if old and old.segments:
            is_followed = elapsed < self.timeout and not (
                video and representation.kind is Kind.VIDEO
            )
            if (
                is_followed
                or not video
                or not new.segments
                or hls_merge.overlaps(old, new, elapsed)
            ):
                return self._merged(state, representation, new, elapsed)
        if not (self._video and video and video.segments and new.segments):
            return new
        overdue = max(self.edge.window().end - self.edge.published, 0.0)
        overdue -= overdue % (video.part_target or video.target)
        placed, is_certain = hls_merge.align(new, video, overdue, self._video.discontinuity_offset)
        state.is_provisional = not is_certain
        return placed

    def _merged(
        self, state: _Playlist, representation: Representation, new: MediaPlaylist, elapsed: float
    ) -> MediaPlaylist | None:
        assert state.placed
        old, now = state.placed, self._clock.now()
        placed = None
        if not state.history.is_older_copy(new, old):
            placed = hls_merge.merge(old, new, elapsed)
        if not placed and new.segments and self._is_restart(state, new):
            placed = hls_merge.appended(old, new)
        if not placed:
            number = new.segments[-1].number if new.segments else math.inf
            if number < (state.behind[0] if state.behind else math.inf):
                state.behind = number, now
            kind, message = EventKind.STALE_MANIFEST, None
        elif _follows_with_break(old, placed):
            kind = EventKind.RESTART
            message = "its live playlist does not follow on from the one before, as after a restart"
        else:
            return placed
        url, name = printable_url(state.address.current), representation.rendition.id
        self._emit(Event(kind, message, representation.kind, name, old.end, url=url))
        return placed

    def _is_restart(self, state: _Playlist, new: MediaPlaylist) -> bool:
        """Tell an encoder that counts from zero again from a cache or an origin that lags.

        A short lag can be waited out, and dates would have shown any other. A restart's playlist
        is short and begins at the first number, or at least it keeps on growing.
        """
        assert state.placed
        old, first, last = state.placed.segments, new.segments[0], new.segments[-1]
        lag = hls_merge.lag(state.placed, new)
        if last.date is not None or lag < self.timeout / 2:
            return False
        is_young = first.number <= 1 < old[0].number and len(new.segments) < len(old)
        if is_young and lag > hls_merge.OLDEST_COPY and not state.history.has_listed(new):
            return True
        if not state.behind or last.number <= state.behind[0]:
            return False
        return is_young or self._clock.now() - state.behind[1] > self.timeout / 2

    def _follow(self, state: _Playlist, representation: Representation) -> None:
        """Take the live edge, the entry point and the date ranges from the video's playlist."""
        if representation.kind is not Kind.VIDEO:
            return
        assert state.placed
        is_first, self._video = not self._video, state
        playlist, step = state.placed, state.placed.target
        self.metadata = _on_timeline(playlist)
        start, end = playlist.segments[0].start if playlist.segments else 0.0, playlist.end
        offset = self._multivariant.start_offset
        offset = playlist.start_offset if offset is None else offset
        if not self.edge:
            self.entry = offset and min(max(offset + (end if offset < 0 else 0.0), 0.0), end)
            return
        target, shortest, rates = playlist.hold_back or _HOLD_BACK * step, 2 * step, None
        if part := playlist.part_target:
            target, shortest = playlist.part_hold_back or _HOLD_BACK * part, 2 * part
            rates = LOW_LATENCY_RATES
        if self._live_delay is not None:
            target = self._live_delay
        elif offset is not None and offset < 0:
            target = max(-offset, shortest)
        elif offset is not None and is_first:
            self.entry = min(start + offset, max(end - target, start))
        self.edge.observe(LiveWindow(start, end, end, step, playlist.is_finished, target, rates))

    def _on_pathways_cloned(self) -> None:
        found = list(self._multivariant.representations)
        for clone in self.steering.clones:
            originals = [each for each in found if each.pathway == clone.base_id]
            is_new = all(each.pathway != clone.id for each in found)
            if is_new and len(found) + len(originals) <= limits.RENDITIONS:
                found += [self._cloned(each, clone) for each in originals]
        self.periods = [Period(0.0, representations=found)]

    def _cloned(self, original: HlsRepresentation, clone: PathwayClone) -> HlsRepresentation:
        uri = clone.addresses.get(original.stable_id or "")
        if not uri and original.uri is not None:
            uri = with_parameters(clone.on_own_host(resolve(self._url, original.uri)), clone.query)
        return replace(
            original,
            rendition=original.rendition._replace(id=f"{original.rendition.id}@{clone.id}"),
            group=original.group and f"{original.group}@{clone.id}",
            pathway=clone.id,
            uri=uri,
            groups_named=frozenset((k, f"{name}@{clone.id}") for k, name in original.groups_named),
        )


def _slot(representation: Representation) -> object:
    """Identifies it in another copy of the multivariant playlist, whose bit rates may differ."""
    rendition = representation.rendition
    return representation.kind, representation.group, rendition.id, rendition.height


def _follows_with_break(old: MediaPlaylist, new: MediaPlaylist) -> bool:
    """Whether two placed copies share no segment, and their numbers do not run on."""
    if not new.segments or new.segments[0].start < old.end - TOLERANCE:
        return False
    last = old.segments[-1]
    return new.segments[0].number != last.number + (not last.is_unfinished)


def _half_interval(playlist: MediaPlaylist) -> float:
    if playlist.part_target:
        return max(playlist.part_target / 2, _SHORTEST_PART_RELOAD)
    return max(playlist.target / 2, SHORTEST_RELOAD)


def _on_timeline(playlist: MediaPlaylist) -> list[TimedMetadata]:
    """Turn the dates of its date ranges into times, by the segment that each begins in."""
    segments = playlist.segments
    if not segments or segments[0].date is None:
        return []
    found = []
    for event in playlist.date_ranges:
        segment = segments[
            max(bisect_right(segments, event.time, key=lambda s: s.date or 0) - 1, 0)
        ]
        found.append(event._replace(time=segment.start + event.time - (segment.date or 0.0)))
    return found
