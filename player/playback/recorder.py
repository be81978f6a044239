"""Writes what the window shows, with its audio, to an MP4 file."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from player.errors import Notify, OutputError, ProtectionError, UsageError
from player.host.output_files import check_output, replacing
from player.host.timing import Now
from player.model.frames import AudioChunk
from player.playback.options import Options

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from player.author.recording_file import RecordingFile
    from player.playback.audio.feeder import AudioCursor, AudioFeeder
    from player.playback.time.transport import Transport
    from player.render.scene import Scene
    from player.render.video_output import VideoOutput

_OTHER_FORMATS = (".avi", ".flv", ".gif", ".mkv", ".png", ".ts", ".webm")
_MOST_QUEUED = 6  # pictures and runs of audio; beyond that, playback waits for the encoder
_SAME_MOMENT_SECONDS = 0.00005
_REDRAW_SECONDS = 0.1  # between video frames that are closer, the controls get no picture
_USUAL_RATE = 30.0


def check_recording(options: Options, inputs: list[str]) -> None:
    """Refuse a recording that cannot be made, before any work is done."""
    if options.record is None:
        return
    path = Path(options.record)
    if options.protection != "off":
        raise ProtectionError(
            "a recording reads every picture back, which protected memory forbids; "
            "add --protection off"
        )
    if path.suffix.lower() in _OTHER_FORMATS:
        raise UsageError(f"{path}: a recording is always an MP4; end the name in .mp4")
    check_output(path, inputs)
    if os.path.exists(path) and not os.path.isfile(path):
        raise OutputError(f"{path}: an MP4 cannot go to a pipe or device; give a file name")


class _Passage(NamedTuple):
    """A passage of unbroken playback at one speed."""

    position: float  # the media time at which it began
    time: float  # the same moment in the recording
    speed: float
    audio: AudioCursor | None

    def time_at(self, position: float) -> float:
        return self.time + max(position - self.position, 0.0) / self.speed


class Recorder:
    """Keeps the recording's own timeline, and hands pictures and audio to an encoder thread.

    While playback runs, that timeline follows the media's, so pictures and audio stay in step
    however fast the machine is. During a pause or a long wait it follows the wall clock, in
    silence. Seeks and the opening of sources take no time in it.

    It belongs to the main thread, which it blocks whenever the encoder has fallen behind. The file
    gets its name only when `close` succeeds.
    """

    def __init__(self, path: Path, screen: VideoOutput, now: Now, notify: Notify) -> None:
        self.has_audio = False  # whether the file gets an audio track; fixed by the first picture
        self._path, self._screen, self._now, self._notify = path, screen, now, notify
        self._closing = ExitStack()
        self._encoder = ThreadPoolExecutor(1, "pplay-record")
        self._jobs: deque[Future[None]] = deque()
        self._file: RecordingFile | None = None
        self._failed = False
        self._transport: Transport | None = None
        self._audio: AudioFeeder | None = None
        self._passage: _Passage | None = None
        self._stopped_at: float | None = None  # the position from which playback will resume
        self._time = 0.0  # how far the recording has got
        self._samples = 0
        self._updated_at = now()
        self._scene: Scene | None = None
        self._frame: object = None
        # The latest picture and its time. A newer one for the same moment may still replace it.
        self._picture: tuple[NDArray[np.uint8], float] | None = None
        self._picture_seconds = 1 / _USUAL_RATE

    def follow(self, transport: Transport, audio: AudioFeeder | None) -> None:
        """Record this source, until `leave` is called."""
        self._transport, self._audio, self._stopped_at = transport, audio, None
        transport.before_seek = self._end_passage
        if self._file is None:
            self.has_audio |= audio is not None
        elif audio and not self.has_audio:
            self._notify(f"{self._path}: began without sound, so this source's is not recorded")

    def leave(self) -> None:
        if self._transport:
            self._end_passage()
            self._transport.before_seek = None
        self._transport = self._audio = self._frame = None

    def update(self, scene: Scene, is_waiting: bool) -> None:
        """Call it after each round of the loop. `is_waiting` says that the viewer sees a wait."""
        transport, now = self._transport, self._now()
        elapsed, self._updated_at = now - self._updated_at, now
        is_running = bool(transport and transport.is_running)
        if self._passage and transport:
            if not is_running or transport.speed != self._passage.speed:
                self._end_passage()
        elif self._file and (is_waiting or (transport and transport.paused)):
            self._advance(self._time + elapsed)
        if transport and not self._passage:
            if is_running:
                self._begin_passage(transport)
            else:
                self._stopped_at = transport.position
        self._take_picture(scene)
        if self._passage and transport:
            self._advance(self._passage.time_at(transport.played_until))

    def close(self) -> None:
        """Finish the file. After a failure to write it, or before any picture, none is left."""
        try:
            if not self._failed:
                self._finish()
        except BaseException as error:
            self._discard(error)
            raise
        finally:
            self._encoder.shutdown()

    def _finish(self) -> None:
        self.leave()
        if not (self._file and self._picture):
            self._notify(f"{self._path}: not written, because nothing was shown")
            return
        self._advance(self._picture[1] + self._picture_seconds)
        self._submit(self._file.add_picture, *self._picture)
        self._submit(self._file.finish, self._time)
        self._wait_for_encoder(0)
        self._closing.close()
        self._notify(f"wrote {self._path}, {self._time:.1f} s")

    def _begin_passage(self, transport: Transport) -> None:
        position = transport.position if self._stopped_at is None else self._stopped_at
        cursor = self._audio.cursor_at(position, transport.speed) if self._audio else None
        self._passage = _Passage(position, self._time, transport.speed, cursor)

    def _end_passage(self) -> None:
        self._stopped_at = None
        if self._passage and self._transport:
            self._advance(self._passage.time_at(self._transport.clock_position))
            self._passage = None
            if self._audio:
                self._audio.keep_from(math.inf)

    def _take_picture(self, scene: Scene) -> None:
        frame = self._transport.frame if self._transport else None
        is_new_frame, time = frame is not self._frame, self._time
        if (self._transport and not frame) or not (is_new_frame or scene is not self._scene):
            return
        if self._passage and frame and is_new_frame:
            time = self._passage.time_at(frame.time)
            self._picture_seconds = frame.duration / self._passage.speed or 1 / _USUAL_RATE
        elif self._passage and self._picture and time - self._picture[1] < _REDRAW_SECONDS:
            return
        if (pixels := self._screen.read_back_for_recording(scene)) is None:
            return  # the window is hidden, and the previous picture stays
        self._scene, self._frame = scene, frame
        if self._file is None:
            self._file, time = self._open(pixels, frame.duration if frame else 0.0), 0.0
        if self._picture and time - self._picture[1] < _SAME_MOMENT_SECONDS:
            time = self._picture[1]
        elif self._picture:
            self._submit(self._file.add_picture, *self._picture)
        self._picture = pixels, time

    def _open(self, pixels: NDArray[np.uint8], frame_seconds: float) -> RecordingFile:
        from player.author.recording_file import RecordingFile

        rate = min(max(1 / frame_seconds, 1), 240) if frame_seconds else _USUAL_RATE
        scratch = self._closing.enter_context(replacing(self._path))
        return RecordingFile(scratch, (pixels.shape[1], pixels.shape[0]), rate, self.has_audio)

    def _advance(self, time: float) -> None:
        """Move the recording on to `time`, and write the audio or the silence up to there."""
        from player.playback.audio.buffer import silence

        if self._file is None or self._failed:
            return
        self._time = max(self._time, time)
        cursor = self._passage.audio if self._passage else None
        while self.has_audio and (count := round(self._time * AudioChunk.RATE) - self._samples):
            count = min(count, AudioChunk.RATE)
            self._samples += count
            self._submit(self._file.add_audio, cursor.take(count) if cursor else silence(count))
        if cursor and self._audio:
            self._audio.keep_from(cursor.position)

    def _submit(self, job: Callable[..., None], *arguments: object) -> None:
        self._jobs.append(self._encoder.submit(job, *arguments))
        self._wait_for_encoder(_MOST_QUEUED)

    def _wait_for_encoder(self, most_queued: int) -> None:
        try:
            while len(self._jobs) > most_queued:
                self._jobs.popleft().result()
        except Exception as error:
            self._discard(error)
            raise

    def _discard(self, error: BaseException) -> None:
        """Remove the unfinished file. An OSError comes back as an `OutputError` that names it."""
        self._failed = True
        self._encoder.shutdown(cancel_futures=True)
        if self._file:
            self._file.abandon()
        self._closing.__exit__(type(error), error, error.__traceback__)
