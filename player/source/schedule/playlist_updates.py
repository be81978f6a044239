"""HLS media playlists: each fetched when first needed, and reloaded until it ends."""

import threading
from dataclasses import dataclass, field
from operator import attrgetter

from player.drm.fields import Malformed
from player.errors import InputError
from player.host.text_files import decode_text
from player.source.fetch.addresses import resolve
from player.source.fetch.failures import Cancelled
from player.source.fetch.waiting import holding
from player.source.manifest.hls_media import MediaPlaylist, parse_media
from player.source.manifest.hls_variants import Multivariant, Playlist, parse_multivariant
from player.source.manifest.segments import Segment
from player.source.manifest.timeline import Offer, Period, Rendition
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

    def listing(self, offer: Offer, cancel: threading.Event) -> Listing:
        kept = self._kept_for(offer)
        if not kept.playlist:
            with holding(kept.lock, self._context.fetcher.checker(cancel)):
                if not kept.playlist:
                    self._fetch(kept, offer, cancel)
        self.reload(offer, cancel)
        assert kept.playlist
        return Listing(kept.playlist.segments, not kept.playlist.finished)

    def reload(self, offer: Offer | None, cancel: threading.Event, starved: bool = False) -> float:
        kept = self._kept_for(offer) if offer else None
        if not offer or not kept or not kept.playlist or kept.playlist.finished:
            return SHORTEST_RELOAD
        with holding(kept.lock, self._context.fetcher.checker(cancel)):
            if self._clock.now() >= kept.reload_at:
                try:
                    self._fetch(kept, offer, cancel)
                    self.failure = None
                except Cancelled:
                    raise
                except (InputError, Malformed) as error:
                    self.note_failure(error)
                    pause = max(kept.playlist.target / 2, SHORTEST_RELOAD)
                    kept.reload_at = self._clock.now() + pause
        return max(kept.reload_at - self._clock.now(), 0.01)

    def _kept_for(self, offer: Offer) -> _Kept:
        assert isinstance(offer, Playlist)
        if offer.uri is None:
            raise Malformed("its playlist has an #EXT-X-MEDIA with no URI")
        if kept := self._kept.get(offer.uri):
            return kept
        return self._kept.setdefault(offer.uri, _Kept(resolve(self._url, offer.uri)))

    def _fetch(self, kept: _Kept, offer: Offer, cancel: threading.Event) -> None:
        began, fetcher = self._clock.now(), self._context.fetcher
        answer = fetcher.document(kept.address, cancel=cancel, retry=not kept.playlist)
        playlist = parse_media(decode_text(answer.body), answer.url, self._multivariant.variables)
        self._adopt(kept, offer, playlist, began)

    def _adopt(self, kept: _Kept, offer: Offer, new: MediaPlaylist, began: float) -> None:
        old, leads = kept.playlist, offer.kind is Kind.VIDEO
        if leads and not self._leader and not new.finished:
            self.edge = LiveEdge(self._clock.now)
        if old and _is_stale(new, old):
            new = old
        elif self.edge:
            _line_up(new, old, self._leader if self._leader is not old else None)
        # RFC 8216, 6.3.4: a playlist that has not changed is asked for again sooner.
        grew = new.segments and (not old or _last(new) != _last(old))
        wait = min(new.segments[-1].duration, new.target) if grew else new.target / 2
        kept.playlist, kept.reload_at = new, began + max(wait, SHORTEST_RELOAD)
        if leads:
            self._leader = new
            if self.edge:
                self._see_edge(self.edge, new, is_first=not old)

    def _see_edge(self, edge: LiveEdge, playlist: MediaPlaylist, is_first: bool) -> None:
        segments, step = playlist.segments, playlist.target
        start, end = (segments[0].start, segments[-1].end) if segments else (0.0, 0.0)
        delay = playlist.hold_back or _HOLD_BACK * step
        asked = playlist.start if self._multivariant.start is None else self._multivariant.start
        if asked is not None and asked < 0:
            delay = max(-asked, 2 * step)
        elif asked is not None and is_first:
            self.entry = min(start + asked, max(end - delay, start))
        edge.see(start, end, delay, step, playlist.finished)


def _last(playlist: MediaPlaylist) -> int:
    return playlist.segments[-1].number if playlist.segments else -1


def _is_stale(new: MediaPlaylist, old: MediaPlaylist) -> bool:
    """A cache's older copy. One with nothing in common comes from a restarted encoder."""
    if not old.segments or new.finished:
        return False
    return not new.segments or old.segments[0].number <= _last(new) < _last(old)


def _line_up(new: MediaPlaylist, old: MediaPlaylist | None, leader: MediaPlaylist | None) -> None:
    """Move a live playlist to where the same segments were before, or else beside the video."""
    if not new.segments:
        return
    first, last = new.segments[0], new.segments[-1]
    if old and (twins := _twins(new, old)):
        shift, epochs = twins[1].start - twins[0].start, twins[1].epoch - twins[0].epoch
    elif leader and leader.segments:
        shift, epochs = leader.segments[-1].end - last.end, 0
        if new.date is not None and leader.date is not None:
            shift = new.date - leader.date
        elif twins := _twins(new, leader):
            by_number = twins[1].start - twins[0].start
            shift = by_number if abs(by_number - shift) < 2.5 * leader.target else shift
    elif old and old.segments:
        missed = first.number - _last(old) - 1
        shift = old.segments[-1].end + max(missed, 0) * old.segments[-1].duration - first.start
        epochs = old.segments[-1].epoch - first.epoch + (missed != 0)
    else:
        return
    new.segments = [s._replace(start=s.start + shift, epoch=s.epoch + epochs) for s in new.segments]
    new.date = None if new.date is None else new.date - shift


def _twins(one: MediaPlaylist, other: MediaPlaylist) -> tuple[Segment, Segment] | None:
    """The first segment of `one` that `other` has too. Some playlists slide without counting."""
    counts = not other.segments or one.segments[0].number != other.segments[0].number
    for name in [attrgetter("uri", "byte_range")] * (not counts) + [attrgetter("number")]:
        known = {name(segment): segment for segment in reversed(other.segments)}
        if pair := next(((s, known[name(s)]) for s in one.segments if name(s) in known), None):
            return pair
    return None
