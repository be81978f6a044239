"""A manifest as a presentation: its video, and every sound and caption track that goes with it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

from player.drm.fields import Malformed
from player.drm.pssh import DrmSystem
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.choice.offers import AUTO, RenditionChoice, TrackChoice
from player.source.demux.lanes import split_tracks
from player.source.manifest.timeline import Offer, Period, Rendition
from player.source.presentation import CaptionReader, LiveWindow, Presentation, StreamStatus
from player.source.reading import Context
from player.source.samples import Kind, Sample, Track, preferred
from player.source.schedule.listing import Schedule
from player.source.schedule.mirrors import Mirrors
from player.source.streaming.caption_segments import CaptionSegments
from player.source.streaming.first_look import describe_from, examine, look_for_sound
from player.source.streaming.segment_stream import SegmentStream


class Streamed(Presentation):
    def __init__(
        self, context: Context, schedule: Schedule, mirrors: Mirrors, wish: str | None
    ) -> None:
        self.format, self.title = schedule.format, schedule.title
        self.tracks: list[Track] = []
        self.systems: list[DrmSystem] = []
        self.parts: list[tuple[SegmentStream, list[Track]]] = []
        self._context, self._schedule, self._mirrors = context, schedule, mirrors
        self._apart: dict[Track, SegmentStream] = {}
        self._listed_in: dict[Track, Period] = {}
        self._examined: set[Track] = set()
        keyed = (o.protection.key_id for p in schedule.periods for o in p.offers)
        self.declared_key_ids = list(dict.fromkeys(filter(None, keyed)))
        self.period_count = len(schedule.periods)
        offers = (offer for period in schedule.periods for offer in period.offers)
        self.licence_urls = list(
            dict.fromkeys(u for o in offers for u in o.protection.licence_urls)
        )
        period = self._opened_in = self._first_period()
        kind = Kind.VIDEO if period.of_kind(Kind.VIDEO) else Kind.AUDIO
        is_remote = context.is_remote
        self._programme = programme = period if schedule.edge else self._longest_period(kind)
        self._choice = RenditionChoice(context, Kind.VIDEO, programme, wish, is_remote)
        self._main = main = SegmentStream(context, schedule, mirrors, self._choice)
        video = self._choice.choose(period)
        self._join()
        if video:
            examine(context, main, self._entry)
            video = self._choice.choose(programme) or video
        self._add_tracks(video)
        if kind is Kind.VIDEO and schedule.lists_renditions:
            self.renditions = [offer.rendition for offer in programme.of_kind(Kind.VIDEO)]
            self.rendition = video.rendition if video else None
        elif kind is Kind.AUDIO:
            if not self.audio_tracks:
                raise Malformed("none of its representations can play")
            self.probe(self.audio_tracks[0])

    @property
    def origin(self) -> float:
        return self._window_at_first.start if self._window_at_first else self.parts[0][0].start

    def add(self, stream: SegmentStream, tracks: list[Track]) -> None:
        self.parts.append((stream, tracks))
        self.tracks += tracks
        self.key_error = self._context.sealed

    def duration(self, audio: Track | None) -> float | None:
        heard = [stream for stream, own in self.parts if stream is self.parts[0][0] or audio in own]
        ends = [stream.end - self.origin for stream in heard if stream.end is not None]
        return max(ends) if ends and max(ends) > 0 else None

    def read(self, tracks: Sequence[Track], start: float) -> list[tuple[Track, Iterator[Sample]]]:
        self.stop_reading()
        return [
            lane
            for stream, own in self.parts
            for lane in split_tracks(stream, [t for t in tracks if t in own], start, self.origin)
        ]

    def close(self) -> None:
        self._context.resources.close()

    def probe(self, track: Track, thoroughly: bool = False) -> None:
        if track not in self._examined and track.kind is Kind.AUDIO:
            self._examine_sound(track, thoroughly)
            self.key_error = self._context.sealed
        period = self._listed_in.get(track, self._programme)
        if thoroughly and period is not self._opened_in and not self._schedule.edge:
            describe_from(self._context, self._apart.get(track, self._main), period, track)

    def has_own_segments(self, track: Track) -> bool:
        return track in self._apart

    def read_captions(self, track: Track, start: float, wake: Callable[[], None]) -> CaptionReader:
        return CaptionSegments(
            self._context.aside(), self._apart[track], self._main, start, self.origin, wake
        )

    def stop_reading(self) -> None:
        for stream in (self._main, *(s for t, s in self._apart.items() if t.kind is Kind.AUDIO)):
            stream.stop()

    def freeze(self) -> None:
        self._schedule.freeze()

    def live_window(self) -> LiveWindow | None:
        edge = self._schedule.edge
        return edge.window().shifted(-self.origin) if edge else None

    @property
    def entry(self) -> float:
        return self._entry - self.origin if self._schedule.edge else 0.0

    def select_rendition(self, name: str, time: float) -> bool:
        self._choice.wish_for(self._period_at(time + self.origin), name)
        return not self._main.is_one_file

    def rendition_names(self, time: float) -> list[str]:
        offers = self._choice.renditions(self._period_at(time + self.origin))
        return [AUTO, *(offer.rendition.id for offer in reversed(offers))] if offers[1:] else []

    def renditions_at(self, time: float) -> list[tuple[Rendition, bytes | None]]:
        offers = self._choice.renditions(self._period_at(time + self.origin))
        return [(offer.rendition, offer.protection.key_id) for offer in reversed(offers)]

    def lock_renditions(self, ids: frozenset[str], time: float) -> Rendition | None:
        self._choice.locked = ids
        offer = self._choice.choose(self._period_at(time + self.origin))
        return offer.rendition if offer else None

    def status(self, time: float) -> StreamStatus:
        main, time = self._main, time + self.origin
        read = list(main.offers_read)
        offer = next(
            (o for start, o in reversed(read) if start <= time), read[0][1] if read else None
        )
        rendition = offer.rendition if offer and self.renditions else self.rendition
        buffer = max(main.queue.end - time, 0.0) if main.queue else 0.0
        estimate = self._choice.bandwidth.estimate
        return StreamStatus(rendition, self._choice.wish, buffer, estimate, main.switches)

    def _examine_sound(self, track: Track, thoroughly: bool) -> None:
        if stream := self._apart.get(track):
            self._examined.add(track)
            try:
                examine(self._context, stream, self._entry)
                found = preferred(stream.tracks, Kind.AUDIO)
            finally:
                stream.tracks = [track]
            if found:
                track.become(found)
            self.systems += stream.systems
        elif track.awaited and thoroughly and not self._schedule.edge:
            look_for_sound(self._context, self._main, track)

    def _first_period(self) -> Period:
        """The first with pictures; of a live stream, from where it will be joined."""
        schedule = self._schedule
        window = schedule.edge and schedule.edge.window()
        periods = [p for p in schedule.periods if not window or p.end > window.live]
        for kind in (Kind.VIDEO, Kind.AUDIO):
            for period in periods or schedule.periods[-1:]:
                if period.of_kind(kind):
                    return period
        raise Malformed("its manifest has no video or audio representation")

    def _longest_period(self, kind: Kind) -> Period:
        """The first may be an advert."""
        periods = (period for period in self._schedule.periods if period.of_kind(kind))
        return max(periods, key=lambda period: round(period.end - period.start, 3))

    def _period_at(self, time: float) -> Period:
        periods = [period for period in self._schedule.periods if period.of_kind(Kind.VIDEO)]
        earlier = [period for period in periods if period.start <= time]
        return (earlier[-1:] or periods or [self._opened_in])[0]

    def _join(self) -> None:
        """Only a media playlist tells whether HLS is live, and where its edge is."""
        schedule = self._schedule
        if not schedule.edge and schedule.format == "hls":
            self._main.route(self._context.token).segments(schedule.periods[0])
        self._window_at_first = window = schedule.edge and schedule.edge.window()
        self._entry = -math.inf
        if window:
            self._entry = window.live if schedule.entry is None else schedule.entry
        elif schedule.entry:
            self._context.say_once(
                f"its EXT-X-START is not followed; --start {schedule.entry:g} begins there"
            )

    def _add_tracks(self, video: Offer | None) -> None:
        main = self._main
        sounds, texts = (self._listed(kind, video) for kind in (Kind.AUDIO, Kind.TEXT))
        inside = [offer for offer in sounds if video and offer.is_inside(video)]
        carried = [track for track in main.tracks if track.kind is Kind.AUDIO]
        may_carry = self._schedule.format == "hls" or main.format == "mpegts"
        if not carried and (inside or (not sounds and may_carry)):
            carried = [Track(Kind.AUDIO, "unknown", awaited=True)]
            main.tracks += carried
        if video:
            muted = carried if sounds and not inside else []
            self.add(main, [track for track in main.tracks if track not in muted])
            self.systems += main.systems
        for offer, track in zip(inside, carried, strict=False):
            _label(track, offer)
        for offer in sounds + texts:
            if offer not in inside:
                self._add_apart(offer.kind, offer)
        if not sounds and not carried and self._schedule.edge:
            self._add_apart(Kind.AUDIO, None)  # a later period may have some

    def _listed(self, kind: Kind, video: Offer | None) -> list[Offer]:
        """One offer for each track. Other periods add only the languages and roles that are new."""
        found: dict[object, Offer] = {}
        for period in (self._programme, *self._schedule.periods):
            known = {(offer.labels.language, offer.labels.roles) for offer in found.values()}
            for offer in period.of_kind(kind):
                is_new = (offer.labels.language, offer.labels.roles) not in known
                if is_new and (not video or offer.goes_with(video)):
                    if offer.obstacle:
                        self._context.say_once(f"{offer.label} is left out: {offer.obstacle}")
                    else:
                        found.setdefault((offer.group, offer.labels), offer)
        return list(found.values())[: limits.TRACKS]

    def _add_apart(self, kind: Kind, offer: Offer | None) -> None:
        context = self._context if kind is Kind.AUDIO else self._context.aside()
        track = Track(kind, "unknown", awaited=kind is Kind.AUDIO)
        if offer:
            _label(track, offer)
            periods = (period for period in self._schedule.periods if offer in period.offers)
            self._listed_in[track] = next(periods, self._programme)
        if offer and kind is Kind.TEXT:
            # A guess, which its first segment puts right.
            codecs = "".join(offer.codecs or (self._choice.latest or offer).codecs)
            is_ttml = "stpp" in codecs or "ttml" in offer.mime_type
            track.codec_name = "ttml" if is_ttml else "webvtt"
            track.text_codec = TextCodec.TTML_FILE if is_ttml else TextCodec.WEBVTT_FILE
        choice = TrackChoice(context, kind, offer, self._choice)
        leader = self._main if self._main.tracks else None
        stream = SegmentStream(context, self._schedule, self._mirrors, choice, leader)
        stream.tracks = [track]
        self._apart[track] = stream
        self.add(stream, [track])


def _label(track: Track, offer: Offer) -> None:
    language, title, track.roles, track.default = offer.labels
    track.language, track.title = language or track.language, title or track.title
