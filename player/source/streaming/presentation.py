"""A manifest as a presentation: its video, and every audio and caption track that goes with it."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice

from player.drm.fields import Malformed
from player.errors import DecryptionError
from player.model.events import Emit, Event, EventKind
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.clock import Clock
from player.source.demux.track_split import split_tracks
from player.source.manifest.model import Period, Representation
from player.source.net.addresses import is_remote
from player.source.net.cancel import CancelToken
from player.source.net.fetcher import Fetcher
from player.source.preferences import TrackPreferences
from player.source.presentation import (
    CaptionReader,
    LiveWindow,
    Presentation,
    Rendition,
    StreamStatus,
)
from player.source.samples import Kind, Sample, Track, preferred
from player.source.secure.keyring import Keyring
from player.source.streaming.captions import SegmentedCaptions
from player.source.streaming.probe import Probe
from player.source.streaming.selector import (
    AUTO,
    Exclusions,
    LabelSelector,
    RenditionSelector,
    TrackSelector,
)
from player.source.streaming.stream import TrackStream
from player.source.streaming.tracker import ManifestAddress, ManifestTracker


def open_tracker(
    content: bytes,
    address: ManifestAddress,
    *,
    is_hls: bool,
    fetcher: Fetcher,
    clock: Clock,
    emit: Emit,
    token: CancelToken,
    live_delay: float | None = None,
) -> ManifestTracker:
    """Each format is imported only when it is met, which shortens the start."""
    if is_hls:
        from player.source.streaming.hls_tracker import HlsTracker

        return HlsTracker(content, address, fetcher, clock, emit, token, live_delay)
    from player.source.streaming.dash_tracker import DashTracker

    return DashTracker(content, address, fetcher, clock, emit, token, live_delay)


def open_stream(
    content: bytes,
    url: str,
    asked_url: str,
    *,
    is_hls: bool,
    fetcher: Fetcher,
    keyring: Keyring,
    token: CancelToken,
    emit: Emit,
    preferences: TrackPreferences,
    clock: Clock,
) -> Presentation:
    """`url` is where the request for `asked_url` led. `token` is the reader's."""
    events = _EventTimes(emit)
    tracker = open_tracker(
        content,
        ManifestAddress(asked_url, url),
        is_hls=is_hls,
        fetcher=fetcher,
        clock=clock,
        emit=events.emit,
        token=token,
        live_delay=preferences.live_delay,
    )
    presentation = StreamPresentation(tracker, url, fetcher, keyring, clock, events, token)
    try:
        presentation.open(preferences.rendition)
    except BaseException:
        presentation.close()
        raise
    return presentation


class _EventTimes:
    """Streaming counts on the manifest's timeline, and users count from the origin."""

    def __init__(self, emit: Emit) -> None:
        self.origin, self._emit = 0.0, emit

    def emit(self, event: Event) -> None:
        if event.time is not None:
            time = event.time - self.origin
            event = replace(event, time=time if math.isfinite(time) else None)
        self._emit(event)


class StreamPresentation(Presentation):
    """Has one `TrackStream` for the video, and one for each track that has segments of its own.

    A loader's thread adds tracks when a live manifest brings them. It holds `_lock` to do so, and
    replaces `tracks` whole.
    """

    def __init__(
        self,
        tracker: ManifestTracker,
        url: str,
        fetcher: Fetcher,
        keyring: Keyring,
        clock: Clock,
        events: _EventTimes,
        token: CancelToken,
    ) -> None:
        self.format, self.title, self.tracks = tracker.format, tracker.title, []
        self._tracker, self._url, self._fetcher, self._keyring = tracker, url, fetcher, keyring
        self._clock, self._events, self._emit, self._token = clock, events, events.emit, token
        self._streams: list[TrackStream] = []
        self._separate: dict[Track, TrackStream] = {}
        self._listed_in: dict[Track, Period] = {}
        self._known_labels: set[object] = set()
        self._probed: set[Track] = set()
        self._lock = threading.Lock()

    def open(self, rendition: str | None) -> None:
        tracker = self._tracker
        self.period_count = len(tracker.periods)
        self._note_protection()
        period = self._first_period = self._opening_period()
        kind = Kind.VIDEO if period.of_kind(Kind.VIDEO) else Kind.AUDIO
        # The first period of an on-demand presentation may be an advert.
        candidates = [period] if tracker.edge else [p for p in tracker.periods if p.of_kind(kind)]
        self._programme = max(candidates, key=lambda each: round(each.end - each.start, 3))
        exclusions = Exclusions(self._clock, tracker.steering)
        self._selector = RenditionSelector(
            exclusions, self._programme, rendition, is_remote(self._url)
        )
        self._main = self._new_stream(self._selector, None)
        video = self._selector.select(period)
        window = self._join()
        if video:
            self._probe_stream(self._main)
            video = self._selector.select(self._programme) or video
        self._video = video
        self._add_first_tracks(video)
        if kind is Kind.VIDEO and tracker.lists_renditions:
            self.renditions = [each.rendition for each in self._programme.of_kind(Kind.VIDEO)]
            self.rendition = video.rendition if video else None
        elif kind is Kind.AUDIO:
            if not self.audio_tracks:
                raise Malformed("none of its representations can play")
            self._main = self._separate[self.audio_tracks[0]]
            self.probe(self.audio_tracks[0])
        self._events.origin = window.start if window else self._main.start
        tracker.on_periods_changed = self._on_periods_changed
        self._on_periods_changed()

    @property
    def origin(self) -> float:
        return self._events.origin

    @property
    def entry(self) -> float:
        if not (edge := self._tracker.edge):
            return 0.0
        # A low-latency stream has moved on noticeably while it was being opened.
        is_at_edge = edge.window().rates and self._tracker.entry is None
        return (edge.window().live if is_at_edge else self._entry) - self.origin

    def duration(self, audio: Track | None) -> float | None:
        streams = [self._main, self._separate.get(audio) if audio else None]
        ends = [stream.end - self.origin for stream in streams if stream and stream.end is not None]
        return max(ends) if ends and max(ends) > 0 else None

    def probe(self, track: Track, thoroughly: bool = False) -> None:
        stream, is_live = self._separate.get(track), self._tracker.edge is not None
        if stream and track.kind is Kind.AUDIO and track not in self._probed:
            try:
                self._probe_stream(stream)
                found = preferred(stream.tracks, Kind.AUDIO)
            finally:
                stream.tracks = [track]
            self._probed.add(track)
            if found and found is not track:
                track.become(found)
            self.systems = [*self.systems, *stream.systems]
        elif not stream and track.awaited and thoroughly and not is_live:
            Probe(self._main, self._keyring).find_audio(track)
        period = self._listed_in.get(track, self._programme)
        if thoroughly and period is not self._first_period and not is_live:
            Probe(stream or self._main, self._keyring).describe_coding_in(period, track)

    def read(self, tracks: Sequence[Track], start: float) -> list[tuple[Track, Iterator[Sample]]]:
        for stream in list(self._streams):
            if stream.selector.kind is not Kind.TEXT:
                stream.stop()
        muxed = [track for track in tracks if track not in self._separate]
        lanes = dict(split_tracks(self._main, muxed, start, self.origin)) if muxed else {}
        video = preferred(list(lanes), Kind.VIDEO)
        for track in tracks:
            if track in self._separate:
                lanes.update(split_tracks(self._separate[track], [track], start, self.origin))
                if video:
                    lanes[video], lanes[track] = _video_first(lanes[video], lanes[track])
        return [(track, lanes[track]) for track in tracks if track in lanes]

    def has_own_segments(self, track: Track) -> bool:
        return track in self._separate

    def read_captions(self, track: Track, start: float, wake: Callable[[], None]) -> CaptionReader:
        stream, token = self._separate[track], self._fetcher.token
        return SegmentedCaptions(stream, start, self.origin, token, self._emit, wake)

    def freeze(self) -> None:
        self._tracker.freeze()

    def live_window(self) -> LiveWindow | None:
        edge = self._tracker.edge
        return edge.window().shifted(-self.origin) if edge else None

    def select_rendition(self, name: str, time: float) -> bool:
        self._selector.request(self._period_at(time), name)
        return not self._main.is_one_file

    def rendition_names(self, time: float) -> list[str]:
        found = self._selector.renditions(self._period_at(time))
        return [AUTO, *(each.rendition.id for each in reversed(found))] if found[1:] else []

    def renditions_at(self, time: float) -> list[tuple[Rendition, bytes | None]]:
        found = self._selector.renditions(self._period_at(time))
        return [(each.rendition, each.protection.key_id) for each in reversed(found)]

    def lock_renditions(self, ids: frozenset[str], time: float) -> Rendition | None:
        self._selector.locked = ids
        chosen = self._selector.select(self._period_at(time))
        return chosen.rendition if chosen else None

    def status(self, time: float) -> StreamStatus:
        main, time = self._main, time + self.origin
        read = list(main.representations_read)
        shown = next(
            (r for start, r in reversed(read) if start <= time), read[0][1] if read else None
        )
        rendition = shown.rendition if shown and self.renditions else self.rendition
        buffer = max(main.queue.loaded_until - time, 0.0) if main.queue else 0.0
        selector = self._selector
        return StreamStatus(
            rendition, selector.requested, buffer, selector.meter.estimate, main.switches
        )

    def close(self) -> None:
        self._tracker.on_periods_changed = lambda: None
        for stream in list(self._streams):
            stream.close()

    def _new_stream(self, selector: TrackSelector, leader: TrackStream | None) -> TrackStream:
        parts = self._fetcher, self._keyring, self._clock, self._emit, self._token
        self._streams.append(stream := TrackStream(self._tracker, selector, leader, *parts))
        return stream

    def _probe_stream(self, stream: TrackStream) -> None:
        edge = self._tracker.edge
        # A track that is chosen late in a live run is probed where the stream has got to.
        is_late = edge and self._entry < edge.window().start
        try:
            Probe(stream, self._keyring).run(
                edge.window().live if edge and is_late else self._entry
            )
        except DecryptionError as error:
            self.key_error = self.key_error or error

    def _opening_period(self) -> Period:
        """Find the first period with video. In a live stream, search from where it is joined."""
        tracker = self._tracker
        window = tracker.edge and tracker.edge.window()
        periods = [period for period in tracker.periods if not window or period.end > window.live]
        for kind in (Kind.VIDEO, Kind.AUDIO):
            for period in periods or tracker.periods[-1:]:
                if period.of_kind(kind):
                    return period
        raise Malformed("its manifest has no video or audio representation")

    def _period_at(self, time: float) -> Period:
        periods = [period for period in self._tracker.periods if period.of_kind(Kind.VIDEO)]
        earlier = [period for period in periods if period.start <= time + self.origin]
        return (earlier[-1:] or periods or [self._first_period])[0]

    def _join(self) -> LiveWindow | None:
        """Find where to start. Only a media playlist tells whether HLS is live."""
        tracker = self._tracker
        if not tracker.edge and tracker.format == "hls":
            with closing(self._main.load(-math.inf, loads_ahead=False)) as queue:
                queue.loader.load_index(tracker.periods[0])
        window = tracker.edge.window() if tracker.edge else None
        self._entry = -math.inf
        if window:
            self._entry = window.live if tracker.entry is None else tracker.entry
        elif tracker.entry:
            message = f"its EXT-X-START is not followed; --start {tracker.entry:g} begins there"
            self._emit(Event(EventKind.NOTICE, message))
        return window

    def _add_first_tracks(self, video: Representation | None) -> None:
        main = self._main
        periods = [self._programme, *self._tracker.periods]
        audio, text = (self._new_in(periods, kind) for kind in (Kind.AUDIO, Kind.TEXT))
        inside = [each for _, each in audio if video and each.is_inside(video)]
        muxed = [track for track in main.tracks if track.kind is Kind.AUDIO]
        may_be_muxed = self._tracker.format == "hls" or main.format == "mpegts"
        own = [each for _, each in audio if not video or each.goes_with(video)]
        if not muxed and (inside or (not own and may_be_muxed)):
            muxed = [Track(Kind.AUDIO, "unknown", awaited=True)]
            main.tracks += muxed
        if video:
            # Separate audio replaces the variant's own, unless the playlist lists that too.
            replaced = muxed if own and not inside else []
            self.tracks = [track for track in main.tracks if track not in replaced]
            self.systems = main.systems
        for representation, track in zip(inside, muxed, strict=False):
            _label(track, representation)
        for period, representation in audio + text:
            if representation not in inside:
                self._add_separate(representation.kind, representation, period)
        if not audio and not muxed and self._tracker.edge:
            self._add_separate(Kind.AUDIO, None, self._programme)  # a later period may have some

    def _on_periods_changed(self) -> None:
        with self._lock:
            self._note_protection()
            periods = self._tracker.periods
            new = self._new_in(periods, Kind.AUDIO) + self._new_in(periods, Kind.TEXT)
            for period, representation in new:
                self._add_separate(representation.kind, representation, period)
        if new:
            self._emit(Event(EventKind.TRACKS_CHANGED))

    def _note_protection(self) -> None:
        periods = self._tracker.periods
        found = dict.fromkeys(each.protection for p in periods for each in p.representations)
        for protection in found:
            self._keyring.add_licence_urls(protection.licence_urls, protection.key_id, self._url)
        self.licence_urls = list(dict.fromkeys(url for each in found for url in each.licence_urls))
        named = (each.key_id for each in found)
        self.declared_key_ids = list(
            dict.fromkeys(filter(None, chain(named, self._tracker.key_ids)))
        )

    def _new_in(self, periods: Sequence[Period], kind: Kind) -> list[tuple[Period, Representation]]:
        """Find one representation for each track that is not known yet.

        Later periods, and HLS groups of other variants, add only new languages and roles.
        """
        video, found = self._video, dict[object, tuple[Period, Representation]]()
        for period in periods:
            listed = period.of_kind(kind)
            own = [each for each in listed if not video or each.goes_with(video)]
            others = [each for each in listed if video and each not in own and each.is_separate]
            for group in own, *([each] for each in others):
                new = [each for each in group if _track_name(each) not in self._known_labels]
                for each in new:
                    if each.unplayable_reason:
                        message = f"{each.label} is left out: {each.unplayable_reason}"
                        self._emit(Event(EventKind.TRACK_DROPPED, message, kind))
                    else:
                        self._known_labels.add(_track_name(each))
                        found.setdefault((each.group, each.labels), (period, each))
        room = max(limits.TRACKS - sum(track.kind is kind for track in self.tracks), 0)
        if len(found) > room:
            message = f"it has over {limits.TRACKS} {kind} tracks, and the rest are left out"
            self._emit(Event(EventKind.TRACK_DROPPED, message, kind))
        return list(islice(found.values(), room))

    def _add_separate(self, kind: Kind, listed: Representation | None, period: Period) -> None:
        track = Track(kind, "unknown", awaited=kind is Kind.AUDIO)
        if listed:
            _label(track, listed)
        if listed and kind is Kind.TEXT:
            # This is a guess, which the track's first segment puts right.
            codecs = "".join(listed.codecs or (self._video or listed).codecs)
            is_ttml = "stpp" in codecs or "ttml" in listed.mime_type
            track.codec_name = "ttml" if is_ttml else "webvtt"
            track.text_codec = TextCodec.TTML_FILE if is_ttml else TextCodec.WEBVTT_FILE
        leader = self._main if self._video else None
        stream = self._new_stream(LabelSelector(kind, listed, self._selector), leader)
        stream.tracks = [track]
        self._separate[track], self._listed_in[track] = stream, period
        self.tracks = [*self.tracks, track]


def _video_first(
    video: Iterator[Sample], audio: Iterator[Sample]
) -> tuple[Iterator[Sample], Iterator[Sample]]:
    """Separate audio is placed by the video, so the video must have sought before audio is read."""
    first: list[Sample] = []

    def whole_video() -> Iterator[Sample]:
        while sample := first.pop() if first else next(video, None):
            yield sample

    def audio_after_video() -> Iterator[Sample]:
        first.extend(islice(video, 1))
        yield from audio

    return whole_video(), audio_after_video()


def _track_name(representation: Representation) -> object:
    return representation.kind, representation.labels.language, representation.labels.roles


def _label(track: Track, representation: Representation) -> None:
    language, title, track.roles, track.default = representation.labels
    track.language, track.title = language or track.language, title or track.title
