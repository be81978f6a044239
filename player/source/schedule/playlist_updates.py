"""HLS media playlists: each fetched when first needed, and reloaded until it ends."""

import threading
from dataclasses import dataclass, field
from operator import attrgetter

from player.drm.fields import Malformed
from player.errors import InputError
from player.host.text_files import decode_text
from player.source.manifest.hls_media import MediaPlaylist, parse_media
from player.source.manifest.hls_variants import Multivariant, Playlist, parse_multivariant
from player.source.manifest.segments import Segment
from player.source.manifest.timeline import Offer, Period, Rendition
from player.source.net.addresses import resolve
from player.source.net.cancel import CancelToken
from player.source.net.failures import Cancelled, cause_of, refuse_web_page
from player.source.reading import Context
from player.source.samples import Kind
from player.source.schedule.listing import SHORTEST_RELOAD, Listing, Schedule
from player.source.schedule.live_edge import LiveEdge

_HOLD_BACK = 3  # target durations (RFC 8216, 6.3.3)


@dataclass
class _Kept:
    address: str
    playlist: MediaPlaylist | None = None
    reload_at: float = 0.0
    failure: str | None = None
    is_guess: bool = False  # where it lies is
    lock: threading.Lock = field(default_factory=threading.Lock)


class HlsSchedule(Schedule):
    format = "hls"

    def __init__(self, context: Context, content: bytes, url: str, asked: str) -> None:
        """`url` is where the address `asked` led."""
        self._context, self._clock, self._url = context, context.clock, url
        self._kept: dict[str | None, _Kept] = {}
        self._leader: MediaPlaylist | None = None  # the video playlist that was loaded last
        text = decode_text(content)
        listed = parse_multivariant(text, url)
        self.lists_renditions = listed is not None
        only = Playlist(kind=Kind.VIDEO, rendition=Rendition("1", 0), group="", uri="")
        self._multivariant = listed or Multivariant([only], {}, None)
        self.periods = [Period(0.0, offers=self._multivariant.offers)]
        if not listed:
            kept = self._kept[""] = _Kept(asked)
            self._adopt(kept, only, parse_media(text, url, {}), self._clock.now())

    def listing(self, offer: Offer, cancel: CancelToken) -> Listing:
        kept = self._kept_for(offer)
        if not kept.playlist:
            with cancel.holding(kept.lock):
                if not kept.playlist:
                    self._fetch(kept, offer, cancel)
        self.reload(offer, cancel)
        assert kept.playlist
        return Listing(kept.playlist.segments, not kept.playlist.finished, kept.is_guess)

    def reload(self, offer: Offer | None, cancel: CancelToken, starved: bool = False) -> float:
        kept = self._kept_for(offer) if offer else None
        if not offer or not kept or not kept.playlist or kept.playlist.finished or self.is_frozen:
            return SHORTEST_RELOAD
        with cancel.holding(kept.lock):
            if self._clock.now() >= kept.reload_at:
                try:
                    self._fetch(kept, offer, cancel)
                    kept.failure = None
                except Cancelled:
                    raise
                except (InputError, Malformed) as error:
                    kept.failure = cause_of(error)
                    pause = max(kept.playlist.target / 2, SHORTEST_RELOAD)
                    kept.reload_at = self._clock.now() + pause
        return max(kept.reload_at - self._clock.now(), 0.01)

    def failure(self, offer: Offer | None) -> str | None:
        return self._kept_for(offer).failure if offer else None

    def settle(self, offer: Offer, shift: float) -> None:
        kept = self._kept_for(offer)
        with self._context.token.holding(kept.lock):
            if kept.is_guess and kept.playlist:
                # Further off than any origin lags, its encoder has a clock of its own.
                if abs(shift) < self.patience + _HOLD_BACK * kept.playlist.target:
                    _move(kept.playlist, shift, 0)
                kept.is_guess = False
                self._lead_with(offer, kept.playlist)

    def _kept_for(self, offer: Offer) -> _Kept:
        assert isinstance(offer, Playlist)
        if offer.uri is None:
            raise Malformed("its playlist has an #EXT-X-MEDIA with no URI")
        if kept := self._kept.get(offer.uri):
            return kept
        return self._kept.setdefault(offer.uri, _Kept(resolve(self._url, offer.uri)))

    def _fetch(self, kept: _Kept, offer: Offer, cancel: CancelToken) -> None:
        began, fetcher = self._clock.now(), self._context.fetcher
        answer = fetcher.document(kept.address, cancel, retry=not kept.playlist)
        refuse_web_page(answer.url, answer.body)
        playlist = parse_media(decode_text(answer.body), answer.url, self._multivariant.variables)
        self._adopt(kept, offer, playlist, began)

    def _adopt(self, kept: _Kept, offer: Offer, new: MediaPlaylist, began: float) -> None:
        old = kept.playlist
        if offer.kind is Kind.VIDEO and not self._leader and not new.finished:
            self.edge = LiveEdge(self._clock.now)
        if old and _is_stale(new, old):
            new = old
        elif self.edge:
            leader = self._leader if self._leader is not old else None
            kept.is_guess |= _line_up(new, old, leader, self.edge)
        # RFC 8216, 6.3.4: a playlist that has not changed is asked for again sooner.
        grew = new.segments and (not old or _last(new) != _last(old))
        wait = min(new.segments[-1].duration, new.target) if grew else new.target / 2
        kept.playlist, kept.reload_at = new, began + max(wait, SHORTEST_RELOAD)
        if not kept.is_guess:
            self._lead_with(offer, new)

    def _lead_with(self, offer: Offer, playlist: MediaPlaylist) -> None:
        if offer.kind is not Kind.VIDEO:
            return
        is_first, self._leader = not self._leader, playlist
        segments, step = playlist.segments, playlist.target
        start, end = (segments[0].start, segments[-1].end) if segments else (0.0, 0.0)
        asked = playlist.start if self._multivariant.start is None else self._multivariant.start
        if not self.edge:
            self.entry = asked and min(max(asked + (end if asked < 0 else 0.0), 0.0), end)
            return
        delay = playlist.hold_back or _HOLD_BACK * step
        if asked is not None and asked < 0:
            delay = max(-asked, 2 * step)
        elif asked is not None and is_first:
            self.entry = min(start + asked, max(end - delay, start))
        self.edge.see(start, end, delay, step, playlist.finished)


def _last(playlist: MediaPlaylist) -> int:
    return playlist.segments[-1].number if playlist.segments else -1


def _is_stale(new: MediaPlaylist, old: MediaPlaylist) -> bool:
    """A cache's older copy. One with nothing in common comes from a restarted encoder."""
    if not old.segments or new.finished:
        return False
    return not new.segments or old.segments[0].number <= _last(new) < _last(old)


def _line_up(
    new: MediaPlaylist, old: MediaPlaylist | None, leader: MediaPlaylist | None, edge: LiveEdge
) -> bool:
    """Move a live playlist to where the same segments were before, or else beside the video.
    Whether that took a guess."""
    if not new.segments:
        return False
    if old and (twins := _twins(new, old)):
        _move(new, twins[1].start - twins[0].start, twins[1].epoch - twins[0].epoch)
    elif leader and new.date is not None and leader.date is not None:
        _move(new, new.date - leader.date, 0)
    elif leader and leader.segments:
        _move(new, _likely_shift(new, leader, edge), 0)
        return True
    elif old and old.segments:
        first, last = new.segments[0], old.segments[-1]
        missed = first.number - last.number - 1
        shift = last.end + max(missed, 0) * last.duration - first.start
        _move(new, shift, last.epoch - first.epoch + (missed != 0))
    return False


def _likely_shift(new: MediaPlaylist, leader: MediaPlaylist, edge: LiveEdge) -> float:
    """By the numbers if they roughly fit, or else by the ends. The leader may have stood still."""
    by_ends, step = leader.segments[-1].end - new.segments[-1].end, leader.target
    overdue = max(edge.window().end - edge.published, 0.0) // step * step
    if twins := _twins(new, leader):
        by_number = twins[1].start - twins[0].start
        if -2.5 * step < by_number - by_ends < 2.5 * step + overdue:
            return by_number
    return by_ends + overdue


def _move(playlist: MediaPlaylist, shift: float, epochs: int) -> None:
    playlist.segments = [
        s._replace(start=s.start + shift, epoch=s.epoch + epochs) for s in playlist.segments
    ]
    playlist.date = None if playlist.date is None else playlist.date - shift


def _twins(one: MediaPlaylist, other: MediaPlaylist) -> tuple[Segment, Segment] | None:
    """The first segment of `one` that `other` has too. Some playlists slide without counting."""
    counts = not other.segments or one.segments[0].number != other.segments[0].number
    for name in [attrgetter("uri", "byte_range")] * (not counts) + [attrgetter("number")]:
        known = {name(segment): segment for segment in reversed(other.segments)}
        if pair := next(((s, known[name(s)]) for s in one.segments if name(s) in known), None):
            return pair
    return None
