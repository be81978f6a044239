"""Joins a presentation's samples to the decoders, and merges what they give into one stream."""

from __future__ import annotations

import heapq
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import count, takewhile
from operator import itemgetter
from typing import Self

from player.drm.fields import Malformed
from player.errors import InputError, PlayerError, Unplayable
from player.model.events import Emit
from player.model.frames import AudioChunk, Provenance, VideoFrame, VideoGap
from player.model.timedtext import TextCodec, TextSample, TextTrack
from player.source.captions import CaptionFeed, CaptionGate
from player.source.clock import Clock
from player.source.net.failures import Cancelled
from player.source.net.network import Network
from player.source.preferences import TrackPreferences
from player.source.presentation import BehindLiveWindow
from player.source.recognise import OpenedMedia
from player.source.samples import Kind, Sample, Track
from player.source.secure.far_side import FarSide
from player.source.secure.keyring import DecoderClient, Due, Item
from player.source.secure.keys import Keys
from player.source.selection import choose_audio, choose_unheard_audio, playable_video, probe_audio

_CEA608_LOOKBACK = 10.0  # seconds; a caption is sent some seconds before it leaves the screen
_LATEST_START = 1e9
_AUDIO_READ_AHEAD = 1.0  # seconds by which audio may be read ahead of the video
_SHORTFALL = 1.5  # seconds by which a stated duration may simply be inexact


@dataclass(frozen=True)
class SourceInfo:
    """What is known of a source when it has been opened."""

    title: str
    duration: float | None
    frame_rate: float | None
    scheme: str | None  # None if nothing is encrypted
    key_ids: tuple[bytes, ...]  # those that are declared before any media is read
    has_audio: bool
    video_codec: str
    audio_codec: str | None
    text_tracks: tuple[TextTrack, ...]  # CEA-608 is not among them until it is decoded


def open_source(
    location: str,
    keys: Keys | FarSide,
    *,
    emit: Emit,
    preferences: TrackPreferences = TrackPreferences(),  # noqa: B008 - it is immutable
    network: Network | None = None,
    clock: Clock | None = None,
) -> Source:
    """Raises `DecryptionError` if a key that the source declares is missing."""
    media = OpenedMedia(location, keys, emit, preferences, network, clock)
    try:
        with media.reporter.naming_errors():
            audio = choose_audio(media, preferences)
            if media.presentation.key_error:
                raise media.presentation.key_error
            return Source(media, audio, choose_unheard_audio(media, preferences))
    except BaseException:
        media.close()
        raise


class Source:
    """Gives the decoded frames, audio and captions of the selected tracks, in order of time.

    One thread at a time, the reader, calls `read` and `close`. Reading blocks on servers and on
    decoding. Any thread may set `wanted_audio`, use `presentation` and call the other methods,
    none of which blocks.
    """

    def __init__(
        self, media: OpenedMedia, audio: Track | None, unheard: Track | None = None
    ) -> None:
        """`unheard` is an audio track that is not played, but whose keys must be right."""
        self._media, self._unheard = media, unheard
        self.presentation = presentation = media.presentation
        self.network = media.fetcher.network
        self._waits_for_captions = False
        tracks = presentation.tracks
        self.video = playable_video(tracks)
        self.audio = self.wanted_audio = audio  # the wanted track takes over at the next `read`
        self._text: dict[Track, TextTrack] = {}
        self._text_ids = count(1)
        self._text_lock = threading.Lock()
        text_tracks = self.text_tracks()
        self._closed_captions = TextTrack(next(self._text_ids), TextCodec.CEA608, title="CC1")
        self._carries_captions = False  # true once a frame has brought closed captions
        played = [track for track in (self.video, audio) if track]
        media.keyring.require_for(filter(None, [*played, unheard]), media.token)
        # Opening has skimmed media that playback will read, and count, again.
        media.reporter.damaged = media.reporter.damaged_audio = 0
        self.info = SourceInfo(
            title=presentation.title or media.name,
            duration=presentation.duration(audio),
            frame_rate=self.video.frame_rate,
            scheme=next((str(track.scheme) for track in played if track.scheme), None),
            key_ids=tuple(dict.fromkeys(key_id for track in played for key_id in track.key_ids)),
            has_audio=audio is not None and not audio.awaited,
            video_codec=self.video.codec_name,
            audio_codec=audio.codec_name if audio and not audio.awaited else None,
            text_tracks=text_tracks,
        )

    @property
    def damaged(self) -> int:
        """How many frames have been lost to damage so far."""
        return self._media.reporter.damaged

    def text_tracks(self) -> tuple[TextTrack, ...]:
        """The caption tracks so far. A live stream may add more, and then emits TRACKS_CHANGED."""
        with self._text_lock:
            known = dict(self._text)  # a copy, since the reader may be going through them
            for track in list(self.presentation.tracks):
                if track.kind is not Kind.TEXT or track in known:
                    continue
                if codec := track.text_codec:
                    labels = track.language, track.title, track.default
                    known[track] = TextTrack(next(self._text_ids), codec, *labels, track.header)
                else:
                    self._media.reporter.notice(
                        f"its {track.codec_name} captions cannot be drawn; convert them to text"
                    )
            self._text = known
            return tuple(known.values())

    def read(self, start: float = 0.0) -> Iterator[Item]:
        """Give everything from `start` on. Each call is a seek, and ends the earlier iterator.

        The first frame is the one on screen at `start`, or the last if that is past the end.
        Raises `BehindLiveWindow` where a live stream has moved on.
        """
        return (item for item in self.read_with_gaps(start) if not isinstance(item, VideoGap))

    def read_with_gaps(self, start: float) -> Iterator[Item | VideoGap]:
        """The same as `read`, for a caller whose clock has to run on through a gap in the video."""
        with self._media.reporter.naming_errors():
            self._change_audio()
            yield from self._read_with_captions(min(max(start, 0.0), _LATEST_START))

    def _read_with_captions(self, start: float) -> Iterator[Item | VideoGap]:
        """Looking back for closed captions slows a seek, so do it only once some have come."""
        if not self._carries_captions:
            may_restart = start > 0
            for item in self._read(start):
                if not isinstance(item, TextSample):
                    may_restart = False
                elif item.track is self._closed_captions:
                    self._carries_captions = True
                    if may_restart:
                        break
                yield item
            else:
                return
        yield from self._captions_before(start) if start > 0 else ()
        yield from self._read(start)

    def captions(
        self, wanted: TextTrack, start: float, wake: Callable[[], None] = lambda: None
    ) -> CaptionFeed | None:
        """Open a track that has segments of its own. None for a track that `read` gives."""
        for track, described in self._text.items():
            if described.id == wanted.id and self.presentation.has_own_segments(track):
                return CaptionFeed(self._media, track, described, start, wake)
        return None

    def caption_key(self, wanted: TextTrack, time: float) -> Provenance:
        """How the captions of that track at that time were stored."""
        tracks = (track for track, described in self._text.items() if described.id == wanted.id)
        return next((self._media.key_history.at(track, time) for track in tracks), Provenance())

    def lacks_key(self, key_id: bytes) -> bool:
        """Whether the key is known to be unobtainable. An HLS playlist may yet supply any key."""
        return self.presentation.format != "hls" and self._media.keyring.is_missing(key_id)

    def wait_for_captions(self) -> None:
        """Make `read` wait for the keys of captions too, as a snapshot needs."""
        self._waits_for_captions = True

    def cancel(self) -> None:
        """Make a read that waits for the network, and every later one, end with an error."""
        self._media.fetcher.token.cancel()

    def interrupt(self) -> None:
        """Cancel as `cancel` does, but only until `resume`. This is for a seek."""
        self._media.token.cancel()

    def resume(self) -> None:
        self._media.token.reset()

    @property
    def is_waiting(self) -> bool:
        """Whether `read` is waiting for a server, as opposed to doing slow work."""
        return self._media.token.is_waiting

    def close(self) -> None:
        self._media.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _change_audio(self) -> None:
        wanted, media = self.wanted_audio, self._media
        if wanted and wanted is not self.audio:
            with media.reporter.optional_track(Kind.AUDIO):
                is_playable = probe_audio(media, wanted)
                media.keyring.require_for([wanted], media.token)
                self.audio = wanted if is_playable else self.audio
            if self.wanted_audio is wanted:
                self.wanted_audio = self.audio

    def _read(self, start: float) -> Iterator[Item | VideoGap]:
        text = [track for track in self._text if not self.presentation.has_own_segments(track)]
        decoded = [
            _with_gaps(track, self._decode(track, samples, start))
            # Audio goes first, since it is the cheaper way to check a key that both share.
            for track, samples in self._samples(
                [self.audio or self._unheard, self.video, *text], start
            )
        ]
        end, latest = None, 0.0
        try:
            for _, item in heapq.merge(*decoded, key=itemgetter(0)):
                if item is not None:
                    latest = max(latest, item.time)
                    if isinstance(item, VideoFrame):
                        end = item.time + item.duration
                    yield item
        except InputError as error:
            if end is None or isinstance(error, BehindLiveWindow | Cancelled):
                raise
            cause = (
                self._media.reporter.named(str(error)) if isinstance(error, Unplayable) else error
            )
            raise InputError(f"stopped at {end:.2f} s: {cause}") from None
        if end is None and (last := self._last_frame_before(start)):
            end = last.time + last.duration
            yield last
        self._check_ending(end, max(latest, start))

    def _captions_before(self, start: float) -> list[TextSample]:
        """Read the closed captions before `start`. They are edits, so they decide what shows."""
        damaged = self._media.reporter.damaged
        try:
            ((track, samples),) = self._samples([self.video], max(start - _CEA608_LOOKBACK, 0.0))
            if not track.decode_times_only:
                return self._decoder_client.captions_before(track, samples, start)
            # Only the decoder can put these pictures in order.
            items = (item for _, item in self._decode(track, samples, start))
            early = takewhile(lambda item: not isinstance(item, VideoFrame), items)
            return [item for item in early if isinstance(item, TextSample)]
        except (PlayerError, Malformed):
            return []  # a fault in what is not played must not stop the seek
        finally:
            self._media.reporter.damaged = damaged

    def _last_frame_before(self, start: float) -> VideoFrame | None:
        """Search backward for a frame, after a seek into an ending where nothing decodes."""
        earlier, step = min(start, self.info.duration or start), 1.0
        while earlier > 0:
            earlier, step = earlier - step, step * 4
            for track, samples in self._samples([self.video], max(earlier, 0.0)):
                for _, item in self._decode(track, samples, start):
                    if isinstance(item, VideoFrame):
                        return item
        return None

    def _check_ending(self, end: float | None, latest: float) -> None:
        """Report a source that stopped early. Video ended at `end`, and all media at `latest`."""
        media, duration = self._media, self.info.duration or 0.0
        if end is None:
            cause = (
                "it ends before its first picture"
                if media.reporter.is_truncated
                else "no picture decodes"
            )
            raise Unplayable(f"{cause}; the file is incomplete or damaged, so fetch it again")
        place = f"at {end:.2f} s" + (f" of {duration:.2f} s" if duration > end + 0.005 else "")
        audio_may_go_on = not self.audio and any(t.codec for t in self.presentation.audio_tracks)
        if media.reporter.is_truncated:
            media.reporter.notice(f"the file is truncated: it ended {place}")
        elif max(end, latest) < duration - _SHORTFALL and not audio_may_go_on:
            media.reporter.notice(f"it ended {place}, so it may be incomplete")

    @property
    def _decoder_client(self) -> DecoderClient:
        media = self._media
        return DecoderClient(media.keyring, media.reporter.emit, media.token, self._text_track)

    def _samples(
        self, tracks: Sequence[Track | None], start: float
    ) -> list[tuple[Track, Iterator[Sample]]]:
        return [
            (track, CaptionGate(self._media).follow(track, samples, self._waits_for_captions))
            for track, samples in self._media.read([track for track in tracks if track], start)
        ]

    def _decode(self, track: Track, samples: Iterator[Sample], start: float) -> Iterator[Due]:
        if track is self._unheard:
            yield from self._decoder_client.check_keys(track, samples)
            return
        items = self._decoder_client.decode(track, samples, start)
        with (
            self._media.reporter.optional_track(Kind.TEXT)
            if track.kind is Kind.TEXT
            else nullcontext()
        ):
            yield from (
                _failing_late(self._with_provenance(track, items))
                if track.kind is Kind.AUDIO
                else items
            )

    def _with_provenance(self, track: Track, items: Iterator[Due]) -> Iterator[Due]:
        """Tell each audio chunk which key it was under."""
        for due, item in items:
            if isinstance(item, AudioChunk):
                middle = item.time + len(item.samples) / item.RATE / 2
                if (key := self._media.key_history.at(track, middle)).scheme:
                    item = replace(item, provenance=key)
            yield due, item

    def _text_track(self, track: Track | None) -> TextTrack:
        return self._text[track] if track else self._closed_captions


def _with_gaps(
    track: Track, items: Iterator[Due]
) -> Iterator[tuple[float, Item | VideoGap | None]]:
    for due, item in items:
        yield due, VideoGap(due) if item is None and track.kind is Kind.VIDEO else item


def _failing_late(audio: Iterator[Due]) -> Iterator[Due]:
    """Delay a failure of the audio, which is read ahead, until the video has caught up."""
    due = None
    try:
        for due, item in audio:
            yield due, item
    except InputError as error:
        if due is not None and not isinstance(error, Cancelled):
            yield due + _AUDIO_READ_AHEAD, None
        raise
