"""The decode thread and its bounded queue."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from player.host.timing import OnStage
from player.model.frames import AudioChunk, VideoFrame, VideoGap
from player.model.timedtext import TextSample
from player.playback.report.distribution import Distribution
from player.source.presentation import BehindLiveWindow

if TYPE_CHECKING:
    from player.playback.audio.feeder import AudioFeeder
    from player.source.source import Source

QUEUED_FRAMES = 3
# A file may store audio later than its video. The queue grows up to these limits to reach it.
MOST_FRAMES = 64
_MOST_BYTES = 256 << 20
INTERLEAVE_SECONDS = 0.8
_MOST_AUDIO_SECONDS = 3.0
_JOIN_SECONDS = 0.4


class DecodeThread:
    """Reads `source` on the decode thread into a short queue of frames, up to the time `end`.

    The decode thread owns the source, and closes it. It passes audio straight to the feeder, and
    waits while the queue is full. The main thread calls every public method. None of them blocks,
    except that `close` waits briefly. After a method has answered "not yet", the decode thread
    calls `wake` as soon as the answer may have changed. `_changed` guards all shared state.
    """

    def __init__(
        self, source: Source, start: float, end: float = math.inf, on_stage: OnStage | None = None
    ) -> None:
        self.wake: Callable[[], None] = lambda: None
        self.decoded = 0
        self.decode_seconds = Distribution()
        self.text: deque[TextSample] = deque()
        self.horizon = start  # the media time up to which video or audio has been read
        self.audio_codec: str | None = None  # of the latest audio
        self.source = source
        self._end, self._on_stage = end, on_stage
        self._changed = threading.Condition()
        self._frames: deque[VideoFrame] = deque()
        self._audio: AudioFeeder | None = None
        self._early_audio: list[AudioChunk] = []
        self._audio_end = self._audio_wanted = start
        self._has_audio = False
        self._seek: float | None = start
        self._ended = self._awaited = self._closed = False
        self._is_behind_window = self._must_report_behind = False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="pplay-decode", daemon=True)
        self._thread.start()

    @property
    def audio_end(self) -> float:
        """The media time that audio has been decoded up to."""
        return self._audio_end

    def attach_audio(self, audio: AudioFeeder) -> None:
        """Send audio to the feeder, starting with what was decoded while the device was opening."""
        with self._changed:
            self._audio = audio
            self._has_audio = True
            for chunk in self._early_audio:
                audio.add(chunk)
            self._early_audio.clear()
            self._changed.notify()

    def seek(self, position: float) -> None:
        with self._changed:
            self._seek = self.horizon = self._audio_end = self._audio_wanted = position
            self._ended, self._error = False, None
            self._is_behind_window = self._must_report_behind = False
            self.source.interrupt()
            self._frames.clear()
            self._early_audio.clear()
            self.text.clear()
            if self._audio:
                self._audio.clear()
            self._changed.notify()

    def peek(self, index: int = 0) -> VideoFrame | None:
        with self._changed:
            if index < len(self._frames):
                return self._frames[index]
            self._awaited = True
            return None

    def take(self) -> VideoFrame:
        """Remove the frame that `peek` gave from the queue."""
        with self._changed:
            self._changed.notify()
            return self._frames.popleft()

    def want_audio_until(self, position: float) -> None:
        with self._changed:
            self._audio_wanted = position
            if not self._is_full():
                self._changed.notify()

    def is_primed(self) -> bool:
        """Whether reading has stopped, because the queue is full or the source has ended."""
        with self._changed:
            primed = self._ended or self._is_behind_window or self._is_full()
            self._awaited |= not primed
            return primed

    def is_waiting_for_server(self) -> bool:
        """Whether the queue is empty because a server is late with media or with a key."""
        return not self._frames and self.source.is_waiting

    def take_fell_behind(self) -> bool:
        """True once, after reading has left the live window and the queue has been emptied."""
        with self._changed:
            is_due = self._must_report_behind and not self._frames
            self._must_report_behind &= not is_due
            return is_due

    def is_drained(self) -> bool:
        """Whether the last frame has been taken. If reading failed, this then raises the error."""
        with self._changed:
            drained = self._ended and not self._frames
            if drained and self._error:
                raise self._error
            return drained

    def close(self) -> None:
        with self._changed:
            self._closed, self._error = True, None
            self._frames.clear()
            self._changed.notify()
        self.source.cancel()
        self._thread.join(_JOIN_SECONDS)  # a stalled server must not hold up the exit

    def _run(self) -> None:
        with self.source:
            while (start := self._next_seek()) is not None:
                try:
                    self._read_from(start)
                except Exception as error:
                    self._note_end(error)
                else:
                    self._note_end(None)

    def _note_end(self, error: Exception | None) -> None:
        with self._changed:
            if not self._is_interrupted():
                if isinstance(error, BehindLiveWindow):
                    self._is_behind_window = self._must_report_behind = True
                else:
                    self._ended, self._error = True, error
                self.wake()

    def _next_seek(self) -> float | None:
        with self._changed:
            self._changed.wait_for(self._is_interrupted)
            start, self._seek = self._seek, None
            self.source.resume()
            return None if self._closed else start

    def _read_from(self, start: float) -> None:
        busy, began = 0.0, time.monotonic()
        for item in self.source.read_with_gaps(start):
            ended = time.monotonic()
            busy += ended - began
            if self._on_stage:
                self._on_stage("decode", began, ended)
            with self._changed:
                if self._is_interrupted():
                    return
                if item.time < self._end:
                    self._store(item)
                    if isinstance(item, VideoFrame):
                        self.decode_seconds.add(busy)
                        busy = 0.0
                elif isinstance(item, VideoFrame | VideoGap) and self._has_all_audio(item.time):
                    return
                self._changed.wait_for(self._may_go_on)
                if self._is_interrupted():
                    return
            began = time.monotonic()

    def _store(self, item: VideoFrame | AudioChunk | TextSample | VideoGap) -> None:
        if isinstance(item, VideoFrame):
            self._frames.append(item)
            self.decoded += 1
            self.horizon = max(self.horizon, item.time + item.duration)
            self._wake_if_awaited()
        elif isinstance(item, AudioChunk):
            if self._audio:
                self._audio.add(item)
            else:
                self._early_audio.append(item)
            self._has_audio, self.audio_codec = True, item.codec
            self._audio_end = item.time + len(item.samples) / item.RATE
            self.horizon = max(self.horizon, self._audio_end)
        elif isinstance(item, VideoGap):
            self.horizon = max(self.horizon, item.time)
        else:
            self.text.append(item)

    def _wake_if_awaited(self) -> None:
        if self._awaited:
            self._awaited = False
            self.wake()

    def _may_go_on(self) -> bool:
        if self._is_interrupted() or not self._is_full():
            return True
        self._wake_if_awaited()
        return False

    def _is_interrupted(self) -> bool:
        return self._closed or self._seek is not None

    def _has_all_audio(self, frame_time: float) -> bool:
        """Whether the audio up to `end` has been read, now that a later frame has come."""
        overshoot = frame_time - self._end
        return not self._has_audio or self._audio_end >= self._end or overshoot > INTERLEAVE_SECONDS

    def _is_full(self) -> bool:
        frames = self._frames
        spare_audio = self._audio_end - self._audio_wanted if self._has_audio else 0.0
        if len(frames) < QUEUED_FRAMES:
            return spare_audio > _MOST_AUDIO_SECONDS
        return (
            spare_audio >= 0
            or frames[-1].time - max(self._audio_end, frames[0].time) > INTERLEAVE_SECONDS
            or len(frames) >= MOST_FRAMES
            or len(frames) * frames[-1].format.byte_count > _MOST_BYTES
        )
