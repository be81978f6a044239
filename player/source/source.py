"""An open source: what it holds, and its frames from any point on."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import takewhile
from operator import itemgetter
from typing import Self

from player.drm.fields import Malformed
from player.errors import InputError, Notify, PlayerError
from player.model.frames import VideoFrame
from player.model.timedtext import TextCodec, TextSample, TextTrack
from player.source import limits
from player.source.decode import cea608_lookback
from player.source.decode.decoders import Due, Item, Lane, Packets, VideoLane
from player.source.decode.sound_decoder import AudioLane
from player.source.decrypt.decrypter import Decrypter
from player.source.demux.lanes import open_lanes
from player.source.fetch.network import Network
from player.source.keys.store import Keys
from player.source.presentation import Presentation, optional_captions
from player.source.reading import Context
from player.source.recognise import new_context, open_presentation
from player.source.samples import Kind, Sample, Track, preferred

_LANES = {Kind.VIDEO: VideoLane, Kind.AUDIO: AudioLane, Kind.TEXT: Lane}
_LATEST_START = 1e9
_SHORTFALL = 1.5  # seconds by which a stated duration may simply be inexact


@dataclass(frozen=True)
class SourceInfo:
    title: str
    duration: float | None
    frame_rate: float | None
    scheme: str | None  # None if nothing is encrypted
    key_ids: tuple[bytes, ...]  # as far as they are declared up front
    has_audio: bool
    video_codec: str
    audio_codec: str | None
    text_tracks: tuple[TextTrack, ...]  # a CEA-608 track first shows up in a TextSample


def open_source(
    location: str,
    keys: Keys,
    *,
    notify: Notify,
    rendition: str | None = None,
    audio: bool = True,
    network: Network | None = None,
) -> Source:
    """Raises `DecryptionError` if a key that the source declares is missing."""
    context = new_context(location, keys, notify, network)
    try:
        return Source(context, open_presentation(context, location, rendition, audio), audio)
    except BaseException:
        context.close()
        raise


class Source:
    """For one thread at a time, except for `cancel` and `interrupt`."""

    def __init__(self, context: Context, presentation: Presentation, audio: bool) -> None:
        self._context, self._presentation = context, presentation
        if context.sealed:
            raise context.sealed
        tracks = presentation.tracks
        self.video = _playable_video(context, tracks)
        self.audio = preferred(tracks, Kind.AUDIO) if audio else None
        if self.audio and not self.audio.codec:
            context.say_once(f"there is no decoder for its {self.audio.codec_name} sound")
            self.audio = None
        self._text = {
            track: TextTrack(
                number, codec, track.language, track.title, track.default, track.header
            )
            for number, (track, codec) in enumerate(
                ((track, track.text_codec) for track in tracks if track.text_codec), 1
            )
        }
        self._captions = TextTrack(len(self._text) + 1, TextCodec.CEA608, title="CC1")
        self._carries_captions = False  # known once a picture has brought some
        media = [track for track in (self.video, self.audio) if track]
        context.keyring.require_for(media)
        self.info = SourceInfo(
            title=presentation.title or context.name,
            duration=presentation.duration,
            frame_rate=self.video.frame_rate,
            scheme=next((str(track.scheme) for track in media if track.scheme), None),
            key_ids=tuple(dict.fromkeys(key_id for track in media for key_id in track.key_ids)),
            has_audio=self.audio is not None,
            video_codec=self.video.codec_name,
            audio_codec=self.audio.codec_name if self.audio else None,
            text_tracks=tuple(self._text.values()),
        )

    @property
    def damaged(self) -> int:
        """Samples skipped so far."""
        return self._context.damaged

    def read(self, start: float = 0.0) -> Iterator[Item]:
        """Everything from `start` on, in order of time. Calling it again is a seek, and the
        earlier iterator must not be used after that.

        The first frame is the one on screen at `start`, or the last if that is past the end.
        """
        start = min(max(start, 0.0), _LATEST_START)
        if not self._carries_captions:
            may_restart = start > 0
            for item in self._read(start):
                if not isinstance(item, TextSample):
                    may_restart = False
                elif item.track is self._captions:
                    self._carries_captions = True
                    if may_restart:
                        break
                yield item
            else:
                return
        yield from self._captions_before(start) if start > 0 else ()
        yield from self._read(start)

    def packets(
        self, tracks: Sequence[Track | None], start: float = 0.0
    ) -> list[tuple[Track, Packets]]:
        """The clear packets of each lane. This is a seek too."""
        context = self._context
        context.cut_short = False
        context.fetcher.forget_expected()
        lanes: list[tuple[Track, Packets]] = []
        for demuxer, offered, offset in self._presentation.parts:
            wanted = [track for track in tracks if track and track in offered]
            time = None
            if start > 0:
                time = min(start - offset, demuxer.end + 60 if demuxer.end else _LATEST_START * 10)
            for track, samples in open_lanes(demuxer, wanted, time):
                if offset:
                    samples = _shifted(samples, offset)
                lanes.append((track, Decrypter(context, track, samples)))
        return lanes

    def cancel(self) -> None:
        """Make a read that waits for the network, and every later one, end with an error."""
        self._context.fetcher.cancel()

    def interrupt(self) -> None:
        """The same, for a seek: only until `resume`."""
        self._context.fetcher.interrupt()

    def resume(self) -> None:
        self._context.fetcher.resume()

    def close(self) -> None:
        self._context.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self, start: float) -> Iterator[Item]:
        context = self._context
        lanes = [
            self._decode(track, packets, start)
            # Sound goes first, since it is the cheaper way to check a key that both share.
            for track, packets in self.packets([self.audio, self.video, *self._text], start)
        ]
        end, latest = None, 0.0
        try:
            for _, item in heapq.merge(*lanes, key=itemgetter(0)):
                if item is not None:
                    latest = max(latest, item.time)
                    if isinstance(item, VideoFrame):
                        end = item.time + item.duration
                    yield item
        except Malformed as fault:
            raise context.unplayable(fault) from None
        except InputError as error:
            if end is None or context.fetcher.cancelled.is_set():
                raise
            raise InputError(f"stopped at {end:.2f} s: {error}") from None
        if end is None and (last := self._last_frame_before(start)):
            end = last.time + last.duration
            yield last
        self._account_for(end, max(latest, start))

    def _captions_before(self, start: float) -> list[TextSample]:
        """CEA-608 is a stream of edits, so what it shows at `start` was sent earlier."""
        damaged = self._context.damaged
        try:
            ((track, packets),) = self.packets(
                [self.video], max(start - cea608_lookback.SECONDS, 0.0)
            )
            if not track.decode_times_only:
                return cea608_lookback.captions_before(packets, start, self._captions)
            # Only the decoder can put these pictures in order.
            items = (item for _, item in self._decode(track, packets, start))
            early = takewhile(lambda item: not isinstance(item, VideoFrame), items)
            return [item for item in early if isinstance(item, TextSample)]
        except (PlayerError, Malformed):
            return []  # a fault in what is not played must not stop the seek
        finally:
            self._context.damaged = damaged

    def _last_frame_before(self, start: float) -> VideoFrame | None:
        """For a seek into an end that is all damage."""
        earlier, step = min(start, self.info.duration or start), 1.0
        while earlier > 0:
            earlier, step = earlier - step, step * 4
            for track, packets in self.packets([self.video], max(earlier, 0.0)):
                for _, item in self._decode(track, packets, start):
                    if isinstance(item, VideoFrame):
                        return item
        return None

    def _account_for(self, end: float | None, latest: float) -> None:
        """`end` is where the pictures ended, and `latest` where anything did."""
        context, duration = self._context, self.info.duration or 0.0
        if end is None:
            cause = (
                "it ends before its first picture" if context.cut_short else "no picture decodes"
            )
            raise context.error(f"{cause}; the file is incomplete or damaged, so fetch it again")
        place = f"at {end:.2f} s" + (f" of {duration:.2f} s" if duration > end + 0.005 else "")
        sound_may_go_on = not self.audio and preferred(self._presentation.tracks, Kind.AUDIO)
        if context.cut_short:
            context.say_once(f"the file is truncated: it ended {place}")
        elif max(end, latest) < duration - _SHORTFALL and not sound_may_go_on:
            context.say_once(f"it ended {place}, so it may be incomplete")

    def _decode(self, track: Track, packets: Packets, start: float) -> Iterator[Due]:
        lane = _LANES[track.kind](self._context, start, self._text_track)
        with optional_captions(self._context) if track.kind is Kind.TEXT else nullcontext():
            yield from lane.run(track, packets)

    def _text_track(self, track: Track | None) -> TextTrack:
        return self._text[track] if track else self._captions


def _shifted(samples: Iterator[Sample], seconds: float) -> Iterator[Sample]:
    return (sample.shift(seconds) for sample in samples)


def _playable_video(context: Context, tracks: Sequence[Track]) -> Track:
    video = preferred(tracks, Kind.VIDEO)
    if video is None:
        content = "sound but no video" if preferred(tracks, Kind.AUDIO) else "no video track"
        raise context.error(f"has {content}; give a file with pictures")
    if video.codec is None:
        raise context.error(f"there is no decoder for its {video.codec_name} video; convert it")
    width, height = video.codec.size
    if max(width, height) > limits.PICTURE_SIDE or width * height > limits.PICTURE_PIXELS:
        raise context.error(
            f"its {width}x{height} picture is over the limit of {limits.PICTURE_SIDE} on a side "
            f"and {limits.PICTURE_PIXELS >> 20} megapixels; scale it down"
        )
    return video
