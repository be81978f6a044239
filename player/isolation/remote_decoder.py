"""Stands in, in the player's process, for the far side that runs in the decoder's.

It hides restarts from its callers. Each decoding pass keeps its samples since the last keyframe,
feeds them again to a new process, and drops the outputs that it has already given.
"""

from __future__ import annotations

import math
import threading
import weakref
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

from player.drm.encryption import Scheme
from player.errors import PlayerError
from player.isolation import messages
from player.isolation.messages import FailureKind, Progress
from player.isolation.supervisor import (
    Call,
    DecoderLost,
    DecoderProcess,
    Supervisor,
    error_of,
    malformed_message,
    sanitised,
)
from player.model.events import Emit, Event, EventKind, discard
from player.model.frames import AudioChunk, PictureFormat, Provenance, VideoFrame
from player.source import limits
from player.source.bounded import BoundedDict
from player.source.net.failures import Cancelled
from player.source.samples import TOLERANCE, CodecConfig, DamageCounter, Kind, Sample, Track
from player.source.secure.far_side import (
    KEYS_KEPT,
    ClearAudio,
    ClearText,
    KeyName,
    Output,
    SuppliedKey,
    UserKey,
)
from player.source.secure.keys import KeyCallback

if TYPE_CHECKING:
    from player.isolation.importer import FrameImporter

_MOST_REPLAYED_BYTES = 64 * limits.MIB  # past this, a restart resumes at the next keyframe
_AUDIO_PREROLL = 0.3  # seconds before the latest output that are fed again
_LATEST_TIME = 1e13  # seconds
_KEYFRAME_SEARCH = 64  # samples by which the decoder may be ahead of its latest frame
_CAPTIONS_REMEMBERED = 256
_CRASHES_REMEMBERED = 1024


class RemoteDecoder:
    """`secure.far_side.FarSide`, by calls on the decoder process. Any thread may use it."""

    def __init__(
        self,
        supervisor: Supervisor,
        license_url: str | None = None,
        callback: KeyCallback | None = None,
    ) -> None:
        self.supervisor, self.license_url, self.callback = supervisor, license_url, callback
        self.frames_restored = 0
        # The processes that have crashed on each sample, by its track and time.
        self.crashes: BoundedDict[tuple[Track, float], set[int | None]] = BoundedDict(
            _CRASHES_REMEMBERED
        )
        self._supplied: BoundedDict[KeyName, SuppliedKey] = BoundedDict(2 * KEYS_KEPT)
        self._proven: BoundedDict[KeyName, bool] = BoundedDict(KEYS_KEPT)
        self._lock = threading.Lock()

    @property
    def interruptions(self) -> int:
        """This rises whenever playback has had to wait for a restart."""
        return self.supervisor.restarts + self.frames_restored

    def note_proven(self, name: KeyName) -> None:
        if not self._proven.get(name):
            with self._lock:
                self._proven[name] = True

    def proven_keys(self) -> tuple[KeyName, ...]:
        """A new process would test these again, perhaps on too little media or on damage."""
        with self._lock:
            return tuple(name for name, is_proven in self._proven.items() if is_proven)

    def user_key(self, key_id: bytes | None) -> UserKey:
        return self.supervisor.ask(messages.AskUserKey(key_id), messages.UserKeyAnswer).answer

    def supply_key(self, name: KeyName, key: SuppliedKey) -> None:
        with self._lock:
            self._supplied[name], self._proven[name] = key, False
            self.supervisor.remember(tuple(map(messages.SupplyKey._make, self._supplied.items())))
        self.supervisor.ask(messages.SupplyKey(name, key), messages.Done)

    def decrypt_segment(
        self, scheme: Scheme, name: KeyName, iv: bytes, content: bytes
    ) -> bytes | None:
        request = messages.DecryptSegment(scheme, name, iv, content)
        return self.supervisor.ask(request, messages.ClearSegment).content

    def judge_segment_key(self, name: KeyName, gave_media: bool) -> None:
        with self._lock:  # a new process would not know that the key has worked
            has_worked = self._proven[name] = gave_media or self._proven.get(name, False)
        self.supervisor.ask(messages.JudgeSegmentKey(name, has_worked), messages.Done)

    def decode(
        self, track: Track, samples: Iterator[Sample], start: float, emit: Emit
    ) -> Iterator[Output]:
        return _DecodingPass(self, messages.Decode(track, start), samples, emit).run()

    def captions_before(
        self, track: Track, samples: Iterator[Sample], start: float
    ) -> list[ClearText]:
        request = messages.Decode(track, start, captions_only=True)
        outputs = _DecodingPass(self, request, samples, discard).run()
        return [item for _, item in outputs if isinstance(item, ClearText)]


class RemotePicture:
    """A frame's pixels, which the decoder process keeps for as long as this object lives."""

    def __init__(
        self,
        decoder: RemoteDecoder,
        process: DecoderProcess,
        picture: messages.Picture,
        format: PictureFormat,
        track: Track,
    ) -> None:
        self.supervisor, self.process, self.number = decoder.supervisor, process, picture.number
        self.samples: Sequence[Sample] = ()  # from which it can be decoded again
        self.emit: Emit = discard
        self._decoder, self._time, self._format, self._track = decoder, picture.time, format, track
        self._following: weakref.ref[RemotePicture] | None = None

    def __del__(self) -> None:
        self.process.released.append(self.number)

    @property
    def following(self) -> RemotePicture | None:
        return self._following() if self._following else None

    def precede(self, following: RemotePicture) -> None:
        if following._format == self._format:
            self._following = weakref.ref(following)

    def uploader(self, device: Any, planes: Any) -> FrameImporter:
        from player.isolation.importer import FrameImporter

        return FrameImporter(device, planes, self._format)

    def restore(self) -> bool:
        """Decode it again after a restart, with the queued frames that need the same samples."""
        lost, each = {self._time: self}, self.following
        while each and each.samples is self.samples and each.process.is_over:
            lost[each._time], each = each, each.following
        request, last = messages.Decode(self._track, self._time), max(lost)
        again = _DecodingPass(self._decoder, request, iter(list(self.samples)), discard)
        again.is_repeat = True
        with closing(again.run()) as outputs:
            for _, frame in outputs:
                if isinstance(frame, VideoFrame) and isinstance(new := frame.remote, RemotePicture):
                    if (old := lost.pop(frame.time, None)) and old._format == new._format:
                        old.process, new.process = new.process, old.process
                        old.number, new.number = new.number, old.number
                    if frame.time >= last:
                        break
        self._decoder.frames_restored += 1
        if self._time in lost:
            DamageCounter(self.emit).add(Kind.VIDEO, self._time)
        return self._time not in lost


class _Conversation:
    """One `Decode` call. It sends each track and codec once, and checks what comes back."""

    def __init__(self, decoder: RemoteDecoder, request: messages.Decode) -> None:
        self._decoder, self._request = decoder, request
        self._call = Call(decoder.supervisor)
        self.process = self._call.process
        self._tracks = [request.track]
        self._codec: CodecConfig | None = None
        self._format: PictureFormat | None = None
        self._provenance = Provenance()

    def begin(self) -> messages.Outputs:
        proven = self._decoder.proven_keys() if self._decoder.supervisor.restarts else ()
        self._call.send(self._request._replace(proven_keys=proven))
        return self._call.receive(messages.Outputs)

    def feed(self, sample: Sample | None, has_failed: bool = False) -> messages.Outputs:
        released = self.process.released
        numbers = tuple(released.pop() for _ in range(len(released)))
        feed = messages.Feed(has_failed=has_failed, released=numbers)
        if sample:
            track, codec = sample.track, sample.codec
            if is_new := track not in self._tracks:
                self._tracks.append(track)
            new_codec = None if codec is self._codec else codec
            self._codec = codec or self._codec
            place = self._tracks.index(track), track if is_new else None
            feed = messages.Feed(sample, *place, codec is not None, new_codec, False, numbers)
        self._call.send(feed)
        return self._call.receive(messages.Outputs)

    def output(self, item: messages.Item) -> Output:
        due, picture, audio, caption = item
        if picture:
            return due, self._frame(picture)
        if audio:
            _check(_is_time(audio.time) and len(audio.samples) % AudioChunk.FRAME_BYTES == 0)
            return due, audio._replace(codec=sanitised(audio.codec))
        if caption:
            number = caption.track_number
            _check(_is_time(caption.time) and _is_time(caption.duration))
            _check(number is None or 0 <= number < len(self._tracks))
            track = None if number is None else self._tracks[number]
            _check(track is None or track.kind is Kind.TEXT)
            return due, ClearText(track, *caption[1:])
        return due, None

    def close(self) -> None:
        self._call.close()

    def _frame(self, picture: messages.Picture) -> VideoFrame:
        if picture.new_format:
            _check(_is_possible(picture.new_format))
            self._format = picture.new_format
        if new := picture.new_provenance:
            _check(len(new.key_id or b"") <= limits.MIB)
            scheme = new.scheme and sanitised(new.scheme)
            self._provenance = new._replace(codec=sanitised(new.codec), scheme=scheme)
        _check(self._format and _is_time(picture.time) and _is_time(picture.duration))
        assert self._format
        track = self._request.track
        remote = RemotePicture(self._decoder, self.process, picture, self._format, track)
        return VideoFrame(
            self._format, (), picture.time, picture.duration, self._provenance, remote
        )


def _check(condition: object) -> None:
    if not condition:
        raise malformed_message()


def _is_time(seconds: float) -> bool:
    return abs(seconds) < _LATEST_TIME


def _is_possible(format: PictureFormat) -> bool:
    return (
        min(format.width, format.height) > 0
        and format.width * format.height <= limits.PICTURE_PIXELS
        and format.bit_depth in (8, 10, 12, 16)
        and all(shift in (0, 1) for shift in format.chroma_shift)
        and all(0 <= place <= 1 for place in format.chroma_siting)
        and 100 <= format.peak_nits <= 10_000
        and 1 / 16 <= format.pixel_aspect <= 16
    )


class _DecodingPass:
    """One track's decoding, carried on across restarts. It belongs to the thread that iterates."""

    def __init__(
        self,
        decoder: RemoteDecoder,
        request: messages.Decode,
        samples: Iterator[Sample],
        emit: Emit,
    ) -> None:
        self._decoder, self._request, self._samples, self._emit = decoder, request, samples, emit
        self.is_repeat = False  # it decodes frames again, which is no progress
        self._log: list[Sample] = []  # what a new process must be fed in order to carry on
        self._log_bytes = 0
        self._fed = 0  # how many of those the current process has had
        self._answered = 0  # and how many any process has answered
        self._skipped: deque[Sample] = deque(maxlen=_CRASHES_REMEMBERED)
        self._has_ended = False
        self._failure: PlayerError | None = None
        self._crashes = 0  # since the log was last shortened
        self._resume_at = request.start
        self._frame_time = self._closed_caption_time = -math.inf  # of the latest that were given
        self._captions: deque[ClearText] = deque(maxlen=_CAPTIONS_REMEMBERED)
        self._is_catching_up = False
        self._latest: weakref.ref[RemotePicture] | None = None

    def run(self) -> Generator[Output, None, None]:
        if not self._pull():  # captions are asked for at every frame, and mostly there are none
            self._raise_failure()
            return
        while not (yield from self._run_on_one_process()):
            self._is_catching_up = True

    def _run_on_one_process(self) -> Generator[Output, None, bool]:
        """Returns whether the pass is complete."""
        # A decoder with several threads crashes some samples after the one that is to blame.
        is_careful = self._crashes >= 2
        request = self._request._replace(start=self._resume_at, threads=1 if is_careful else None)
        self._fed, in_hand, conversation = 0, None, None
        try:
            conversation = _Conversation(self._decoder, request)
            outputs = conversation.begin()
            while True:
                for report in outputs.reports if self._fed >= self._answered else ():
                    self._emit(_event(report))
                self._answered = max(self._answered, self._fed)
                waiting = deque(map(conversation.output, outputs.items))
                while waiting:
                    if self._is_new(*waiting[0]):
                        yield waiting.popleft()
                    else:
                        waiting.popleft()
                if outputs.progress is Progress.ENDED:
                    self._raise_failure(outputs.failure)
                    return True
                if is_careful and not self._crashes and request.track.kind is Kind.VIDEO:
                    return False  # it is past the trouble, and can have its threads back
                sample = self._next() if outputs.progress is Progress.NEEDS_SAMPLE else None
                if conversation.process.is_over:  # it ended while it was idle
                    in_hand = None
                    raise DecoderLost
                in_hand = sample or in_hand
                outputs = conversation.feed(sample, self._failure is not None)
        except DecoderLost:
            if conversation and conversation.process.has_crashed:
                self._blame(in_hand, conversation.process)
            return False
        finally:
            if conversation:
                conversation.close()

    def _next(self) -> Sample | None:
        while self._fed < len(self._log) or self._pull():
            sample = self._log[self._fed]
            self._fed += 1
            crashes = self._decoder.crashes.get((sample.track, sample.time), ())
            if len(crashes) < 2 or not sample.data:
                return sample
            if sample not in self._skipped:
                self._skipped.append(sample)
                kind = sample.track.kind
                why = f"the {kind} sample at {sample.time:.3f} s crashed the decoder twice"
                DamageCounter(self._emit).add(kind, sample.time, why=f"{why}, and is skipped")
        return None

    def _pull(self) -> bool:
        """Add the next sample to the log. A failure waits until those before it have played."""
        sample = None
        try:
            sample = None if self._has_ended else next(self._samples, None)
        except Cancelled:
            raise
        except PlayerError as error:
            self._failure = error
        if sample is None:
            self._has_ended = True
            return False
        scheme = sample.encryption and sample.encryption.scheme
        if scheme is Scheme.CENS and sample.codec and sample.codec.name in ("opus", "mp3"):
            self._decoder.supervisor.require_numpy()  # for `secure.partial_block`
        if self._log_bytes > _MOST_REPLAYED_BYTES:
            self._drop_log_before(self._fed)
        self._log.append(sample)
        self._log_bytes += sample.weight
        return True

    def _blame(self, sample: Sample | None, process: DecoderProcess) -> None:
        self._crashes += 1
        if sample and sample.data:
            crashes, name = self._decoder.crashes, (sample.track, sample.time)
            crashes[name] = crashes.get(name, set()) | {process.pid}
            if len(crashes[name]) == 2:
                self._decoder.supervisor.note_progress()

    def _raise_failure(self, reported: messages.Failure | None = None) -> None:
        if reported and not (reported.kind is FailureKind.UPSTREAM and self._failure):
            raise error_of(reported)
        if self._failure:
            raise self._failure

    def _is_new(self, due: float, item: object) -> bool:
        """Note how far the pass has got. False for an output that an earlier process gave."""
        if isinstance(item, VideoFrame):
            if self._is_catching_up and item.time <= self._frame_time:
                return False
            self._is_catching_up, self._frame_time = False, item.time
            self._resume_at = max(item.time, self._request.start)
            self._note_frame(item)
        elif isinstance(item, ClearText) and item.track is None:
            if self._is_catching_up and item.time <= self._closed_caption_time:
                return False
            self._closed_caption_time = item.time
        elif isinstance(item, ClearText):
            if self._is_catching_up and item in self._captions:
                return False
            self._captions.append(item)
        elif isinstance(item, ClearAudio):
            length = len(item.samples) / AudioChunk.FRAME_BYTES / AudioChunk.RATE
            self._is_catching_up, self._resume_at = False, item.time + length
        if self._request.track.kind is not Kind.VIDEO:
            old = (each.time < due - _AUDIO_PREROLL for each in self._log[: self._fed])
            self._drop_log_before(next((n for n, is_old in enumerate(old) if not is_old), 0))
        if isinstance(item, VideoFrame | ClearAudio) and self._log:
            first = self._log[0]  # it has been decoded, if this item is no earlier
            if first.encryption and first.track is self._request.track and first.time <= item.time:
                self._decoder.note_proven(KeyName.of(first))
        if item is not None and not self.is_repeat:
            self._decoder.supervisor.note_progress()
        return True

    def _note_frame(self, frame: VideoFrame) -> None:
        log, track = self._log, self._request.track
        for place in range(self._fed - 1, max(self._fed - _KEYFRAME_SEARCH, 0), -1):
            sample = log[place]
            if sample.keyframe and sample.track is track and sample.time < frame.time + TOLERANCE:
                self._drop_log_before(place)
                break
        picture = frame.remote
        assert isinstance(picture, RemotePicture)
        picture.samples, picture.emit = self._log, self._emit
        if previous := self._latest and self._latest():
            previous.precede(picture)
        self._latest = weakref.ref(picture)

    def _drop_log_before(self, place: int) -> None:
        """It makes a new list, because frames that have been given out refer to the old one."""
        if place:
            self._log = self._log[place:]
            self._log_bytes = sum(sample.weight for sample in self._log)
            self._fed, self._answered, self._crashes = self._fed - place, self._answered - place, 0


def _event(report: messages.DecoderEvent) -> Event:
    message = report.message and sanitised(report.message)
    _check(report.time is None or _is_time(report.time))
    if report.damaged is None:
        return Event(EventKind.NOTICE, message, report.track, time=report.time)
    _check(report.damaged >= 0)
    details = {"count": report.damaged}
    return Event(EventKind.DAMAGE, message, report.track, time=report.time, details=details)
