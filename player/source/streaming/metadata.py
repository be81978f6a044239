"""Turns a stream's timed metadata into events: EventStream, emsg, EXT-X-DATERANGE and ID3."""

import math
from collections.abc import Iterable, Sequence

from player.model.events import Emit, Event, EventKind
from player.source.bounded import BoundedDict
from player.source.samples import TOLERANCE, TimedMetadata
from player.source.streaming.tracker import ManifestTracker

_INTERSTITIALS = ("com.apple.hls.interstitial", "urn:mpeg:dash:event:alternativempd")
_MOST_WAITING, _REMEMBERED = 100_000, 1024
_LONGEST_TEXT = 256  # characters
# In seconds.
_LEAST_DRIFT = 0.1  # a smaller one is only the order in which the tracks are interleaved
_AT_THE_END = 0.5  # after the last sample, within which an event still belongs to the stream


class MetadataQueue:
    """Emits each event once in each pass, when the video's reader gets to its time.

    That is a little before the time is on screen, so playback holds the event until then. The
    streams of one presentation share a queue, because video and audio may carry the same emsg
    box. The reader's thread owns it.
    """

    def __init__(self, tracker: ManifestTracker, emit: Emit) -> None:
        self._tracker, self._emit = tracker, emit
        self._is_first_pass = True
        self.restart(-math.inf)

    def restart(self, start: float) -> None:
        """Begin a new pass after a seek. Events that end before `start` are passed over."""
        self._start, self._reached, self._drift = start, -math.inf, 0.0
        self._listing: Sequence[TimedMetadata] = ()
        self._listed: set[object] = set()
        self._seen: BoundedDict[object, None] = BoundedDict(_REMEMBERED)
        self._waiting: dict[object, TimedMetadata] = {}
        self._order: list[object] = []  # the keys of `_waiting`, with the earliest last

    def add(self, events: Iterable[TimedMetadata], offset: float) -> None:
        """Take the events in a segment. `offset` leads from its timestamps to the timeline."""
        count = len(self._waiting)
        for event in events:
            placed = event._replace(time=event.time + offset)
            if (key := _key(placed)) not in self._seen:
                self._push(key, placed)
            self._seen[key] = None
        if len(self._waiting) != count:
            self._sort()
            self._emit_due()

    def advance(self, time: float, drift: float) -> None:
        """`drift` is how much later the samples are than the manifest says."""
        has_drifted = self._tracker.format == "hls" and abs(drift - self._drift) > _LEAST_DRIFT
        self._drift = drift if has_drifted else self._drift
        self._reached = max(self._reached, time)
        if has_drifted or self._tracker.metadata is not self._listing:
            self._take_listing()
        self._is_first_pass = False
        self._emit_due()

    def finish(self) -> None:
        """Emit what comes after the last sample, such as a post-roll advert."""
        while self._order and self._reached > -math.inf:
            event = self._waiting.pop(self._order.pop())
            if _is_interstitial(event) or event.time < self._reached + _AT_THE_END:
                self._report(event._replace(time=self._reached))

    def _take_listing(self) -> None:
        """A reload may add events, and may change or withdraw those that are still to come."""
        self._listing, edge = self._tracker.metadata, self._tracker.edge
        listed = {_key(event): event for event in self._listing}
        for key in self._listed - listed.keys():
            if edge and key in self._waiting and self._waiting[key].time > edge.published:
                del self._waiting[key]
            else:
                self._seen[key] = None  # it has slid out, and another rendition may still list it
        for key, event in listed.items():
            if key in self._waiting or not (key in self._listed or key in self._seen):
                self._push(key, event._replace(time=self._time_of(event)))
        self._listed = set(listed)
        self._sort()

    def _time_of(self, event: TimedMetadata) -> float:
        """A date range with a CUE belongs before or after the programme, whatever its date."""
        if event.source == "EXT-X-DATERANGE" and event.value == "POST":
            return math.inf
        if event.source == "EXT-X-DATERANGE" and event.value == "PRE":
            return max(self._start, self._reached) if self._is_first_pass else -math.inf
        return event.time + self._drift

    def _push(self, key: object, event: TimedMetadata) -> None:
        is_over = event.time == -math.inf or event.time + event.duration < self._start - TOLERANCE
        if not is_over and len(self._waiting) < _MOST_WAITING:
            self._waiting[key] = event

    def _sort(self) -> None:
        self._order = sorted(self._waiting, key=lambda key: self._waiting[key].time)[::-1]

    def _emit_due(self) -> None:
        while self._order and self._waiting[self._order[-1]].time <= self._reached + TOLERANCE:
            self._report(self._waiting.pop(self._order.pop()))

    def _report(self, event: TimedMetadata) -> None:
        message = None
        if _is_interstitial(event):
            message = f"its interstitial {event.id[:80]!r} is not played"
        names = "source", "scheme", "value", "id"
        details = {name: getattr(event, name)[:_LONGEST_TEXT] for name in names}
        time, duration = event.time, event.duration
        self._emit(Event(EventKind.METADATA, message, None, None, time, duration, details=details))


def _is_interstitial(event: TimedMetadata) -> bool:
    return event.scheme.lower().startswith(_INTERSTITIALS)


def _key(event: TimedMetadata) -> object:
    """What is equal for the repeats of one event."""
    if event.source == "EXT-X-DATERANGE":  # a later tag with the same ID adds attributes
        return event.source, event.id
    # An emsg box is repeated in each segment, and some packagers give every event the same ID.
    time = None if event.source == "emsg" else round(event.time, 2)
    return event.source, event.scheme, event.value, event.id, hash(event.data), time
