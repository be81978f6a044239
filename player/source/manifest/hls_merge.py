"""Places a live media playlist on the timeline: after its previous copy, or beside the video's.

A reload is judged by what it says of itself, which is its numbers, addresses and dates. Caches
serve older copies, packagers renumber a playlist when they close it, and encoders restart, so
no one of the three is enough.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from player.source.bounded import BoundedDict
from player.source.manifest.hls import MediaPlaylist
from player.source.manifest.model import Segment

OLDEST_COPY = 120.0  # seconds; no cache is expected to serve a live playlist older than this
_SEGMENTS_REMEMBERED = 512
_ROUNDING = 0.01  # seconds
_MOST_SEGMENTS_APART = 2.5  # between the ends of two playlists of one live stream

_Match = tuple[Segment, Segment]
"""The same segment, in the old playlist and in the new one."""


def merge(old: MediaPlaylist, new: MediaPlaylist, elapsed: float) -> MediaPlaylist | None:
    """Move a reload to where the same segments were before, or else to just after them.

    `elapsed` is the number of seconds since `old` last grew. Return None if the reload ends
    before `old` does. It is then an older copy, unless later reloads show that it is a restart.
    """
    closed = replace(old, segments=old.complete_segments, is_finished=True)
    if not new.segments:
        return closed if new.is_finished else None
    if match := _common_segment(old, new, elapsed):
        known, same = match
        placed = moved(new, known.start - same.start, known.discontinuity - same.discontinuity)
        # A closing playlist may drop the parts of a segment that was never completed.
        if placed.end > (closed if new.is_finished else old).end - _shortest(new) / 2:
            return placed
        return closed if new.is_finished else None

    first, last = new.segments[0], (old.complete_segments or old.segments)[-1]
    missed = first.number - last.number - 1
    if missed == 0:
        # Without a discontinuity sequence number, a playlist counts from zero each time.
        discontinuities = max(last.discontinuity - first.discontinuity, 0)
        return moved(new, last.end - first.start, discontinuities)
    later = _date_difference(last, new.segments[-1])
    if later is not None and later < _ROUNDING:
        return None
    if missed > 0 and elapsed > max(new.end - first.start, old.end - old.segments[0].start):
        hole = _date_difference(last, first)
        hole = missed * last.duration if hole is None else hole - last.duration
        return appended(old, new, min(max(hole, 0.0), 2 * elapsed))
    if missed > 0 or later is not None or _is_renamed(old, new) or new.is_finished:
        return appended(old, new)
    return None


def overlaps(old: MediaPlaylist, new: MediaPlaylist, elapsed: float) -> bool:
    return bool(new.segments) and _common_segment(old, new, elapsed) is not None


class History:
    """Remembers what a playlist has listed, to recognise a cached copy from before a restart.

    Such a copy has higher numbers than the current one, or the same numbers for other files, so
    `merge` alone would take it for another restart.
    """

    def __init__(self) -> None:
        self._listed: BoundedDict[object, None] = BoundedDict(_SEGMENTS_REMEMBERED)
        self._first_number: int | None = None

    def add(self, playlist: MediaPlaylist) -> None:
        for segment in reversed(playlist.complete_segments[-_SEGMENTS_REMEMBERED // 4 :]):
            if (name := (segment.number, _file_name(segment))) in self._listed:
                break
            self._listed[name] = None
        if self._first_number is None and playlist.segments:
            self._first_number = playlist.segments[0].number

    def has_listed(self, playlist: MediaPlaylist) -> bool:
        ends = [*playlist.complete_segments[:1], *playlist.complete_segments[-1:]]
        return any((segment.number, _file_name(segment)) in self._listed for segment in ends)

    def is_older_copy(self, new: MediaPlaylist, current: MediaPlaylist) -> bool:
        if not new.complete_segments or _same_name(current.segments, new.segments, _file_name):
            return False
        last = new.complete_segments[-1]
        if (later := _date_difference(current.segments[-1], last)) is not None:
            return -OLDEST_COPY < later < 0
        is_ahead = last.number > current.segments[-1].number + 1
        if self.has_listed(new):
            return is_ahead or _is_renamed(current, new)
        seconds_before_joining = ((self._first_number or 0) - last.number) * new.target
        return is_ahead and 0 < seconds_before_joining < OLDEST_COPY


def lag(old: MediaPlaylist, new: MediaPlaylist) -> float:
    """Estimate by how many seconds a reload ends before the old playlist does."""
    if match := _common_segment(old, new, 0.0):
        return old.end - match[0].start - (new.end - match[1].start)
    return (old.segments[-1].number - new.segments[-1].number) * new.target


def appended(old: MediaPlaylist, new: MediaPlaylist, hole: float = 0.0) -> MediaPlaylist:
    """Put `new` after `old`, with a discontinuity between them."""
    first, last = new.segments[0], old.segments[-1]
    return moved(new, last.end + hole - first.start, last.discontinuity + 1 - first.discontinuity)


def align(
    new: MediaPlaylist, video: MediaPlaylist, overdue: float, discontinuities: int
) -> tuple[MediaPlaylist, bool]:
    """Move a playlist beside the video's. Also say whether numbers and dates agree on the place.

    Playlists need not share sequence numbers (RFC 8216, 6.3.2), and their dates may be wrong. Each
    counts only if it puts their ends near each other. `overdue` is for how long `video` has stood
    still, and `discontinuities` is what has been added to its discontinuity numbers.
    """
    by_ends, leeway = video.end - new.end, _MOST_SEGMENTS_APART * video.target
    last, video_last = new.segments[-1], video.segments[-1]
    by_date = by_number = None
    if (later := _date_difference(video_last, last)) is not None:
        by_date = video_last.start + later - last.start
    if match := _same_number(video.segments, new.segments):
        by_number = match[0].start - match[1].start
    stated = [shift for shift in (by_date, by_number) if shift is not None]
    likely = [shift for shift in stated if -leeway < shift - by_ends < leeway + overdue]
    is_certain = len(likely) == 2 and abs(likely[0] - likely[1]) < _shortest(new) / 2
    return moved(new, likely[0] if likely else by_ends + overdue, discontinuities), is_certain


def moved(playlist: MediaPlaylist, seconds: float, discontinuities: int = 0) -> MediaPlaylist:
    def move(segment: Segment) -> Segment:
        return segment._replace(
            start=segment.start + seconds,
            discontinuity=segment.discontinuity + discontinuities,
            parts=segment.parts and tuple(map(move, segment.parts)),
        )

    if not seconds and not discontinuities:
        return playlist
    return replace(playlist, segments=list(map(move, playlist.segments)))


def _common_segment(old: MediaPlaylist, new: MediaPlaylist, elapsed: float) -> _Match | None:
    olds, news = old.segments, new.segments
    advance = news[-1].number - olds[-1].number
    numbered = _same_number(olds, news)
    if numbered and (advance >= 0 or not _dates_differ(numbered)):
        known, same = numbered
        if known.is_unfinished or _address(known) == _address(same):
            return numbered
    # An origin may use a few names in turn, so an old name may be new media if there was time.
    has_moved_on = not numbered and 0 < advance * new.target * 0.75 < elapsed
    for name in (_address, _file_name) if not has_moved_on else ():
        if (named := _same_name(olds, news, name)) and not _dates_differ(named):
            return named
    if numbered and advance >= 0 and not _dates_differ(numbered):
        return numbered  # its addresses change with every request
    if dated := _same_date(olds, news):
        return dated
    is_same_file = numbered and _file_name(numbered[0]) == _file_name(numbered[1])
    if numbered and (advance >= 0 or (is_same_file and not _dates_differ(numbered))):
        return numbered
    return None


def _is_renamed(old: MediaPlaylist, new: MediaPlaylist) -> bool:
    """Whether they give one number to two different files."""
    match = _same_number(old.segments, new.segments)
    return match is not None and _file_name(match[0]) != _file_name(match[1])


def _same_number(olds: Sequence[Segment], news: Sequence[Segment]) -> _Match | None:
    ahead = news[0].number - olds[0].number
    place, new_place = max(ahead, 0), max(-ahead, 0)
    return (olds[place], news[new_place]) if place < len(olds) and new_place < len(news) else None


def _same_name(
    olds: Sequence[Segment], news: Sequence[Segment], name: Callable[[Segment], object]
) -> _Match | None:
    """Only a name that each playlist has once identifies a segment."""

    def unique(segments: Sequence[Segment]) -> dict[object, Segment | None]:
        found: dict[object, Segment | None] = {}
        for segment in segments:
            if not (segment.is_unfinished or segment.is_gap):
                key = name(segment)
                found[key] = None if key in found else segment
        return found

    known = unique(olds)
    pairs = ((known.get(key), segment) for key, segment in unique(news).items())
    return next(((old, new) for old, new in pairs if old and new), None)


def _same_date(olds: Sequence[Segment], news: Sequence[Segment]) -> _Match | None:
    if olds[0].date is None or news[0].date is None:
        return None
    pairs = [*((old, news[0]) for old in olds), *((olds[0], new) for new in news)]
    return next((pair for pair in pairs if not _dates_differ(pair)), None)


def _address(segment: Segment) -> object:
    return segment.uri, segment.byte_range


def _file_name(segment: Segment) -> object:
    """Servers put tokens that change into the query and the folders."""
    return segment.uri.partition("?")[0].rpartition("/")[2], segment.byte_range


def _date_difference(earlier: Segment, later: Segment) -> float | None:
    return None if earlier.date is None or later.date is None else later.date - earlier.date


def _dates_differ(match: _Match) -> bool:
    return abs(_date_difference(*match) or 0.0) > max(match[0].duration, match[1].duration) / 2


def _shortest(playlist: MediaPlaylist) -> float:
    """The least by which two versions of a playlist differ."""
    return max(playlist.part_target or playlist.segments[-1].duration, 2 * _ROUNDING)
