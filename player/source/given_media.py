"""Reads what a Python caller hands over: a binary file object, or `Frames`."""

import os
import tempfile
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import BinaryIO

import numpy as np

from player.errors import OutputError, Unplayable
from player.model.given_media import Frames
from player.source import limits
from player.source.net.byte_access import Data
from player.source.net.cancel import CancelToken
from player.source.presentation import Presentation
from player.source.samples import TOLERANCE, CodecConfig, Kind, Sample, Track

_COPY_BYTES = 1 << 20
# A seek discards the frames that were read ahead, and an iterator cannot give them again.
_FRAMES_KEPT = 8


class FileObject(Data):
    """Reads a caller's file from its beginning, and leaves it open.

    One that cannot seek is first copied to a temporary file. Any thread may read.
    """

    def __init__(self, file: BinaryIO, url: str, token: CancelToken) -> None:
        self.url, self.start = url, 0
        self._lock = threading.Lock()
        self._copy: BinaryIO | None = None
        try:
            can_seek = hasattr(file, "seekable") and file.seekable()
            self._file = file if can_seek else self._copied(file, token)
            self._file.seek(0, os.SEEK_END)
            self.end = self._file.tell()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError | ValueError):
                raise _unreadable(error) from error
            raise

    def read(self, offset: int, size: int) -> bytes:
        size, parts = min(size, self.end - offset), []
        try:
            with self._lock:
                if size > 0 and offset >= 0:
                    self._file.seek(offset)
                    while size > 0 and (part := self._file.read(size)):  # it may give less
                        parts.append(part)
                        size -= len(part)
        except (OSError, ValueError) as error:
            raise _unreadable(error) from error
        return b"".join(parts)

    def close(self) -> None:
        if self._copy:
            self._copy.close()

    def _copied(self, file: BinaryIO, token: CancelToken) -> BinaryIO:
        copy = self._copy = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - `close` closes it
        while part := file.read(_COPY_BYTES):
            token.check()
            try:
                while part:
                    part = part[copy.write(part) :]
            except OSError as error:
                raise OutputError(
                    f"cannot copy the file object to a temporary file ({error.strerror}); "
                    "free some space, or give one that can seek"
                ) from None
        return copy


def _unreadable(error: BaseException) -> Unplayable:
    return Unplayable(f"cannot read it ({error}); give a file that is open for reading")


class FramesPresentation(Presentation):
    """Makes a PPM image of each array, so that it takes the same path as any other video."""

    format = "frames"

    def __init__(self, frames: Frames) -> None:
        self._rate, self._sequence = frames.rate, frames._sequence
        self.can_seek_back = self._sequence is not None
        self._iterator = iter(()) if self.can_seek_back else iter(frames.frames)
        self._recent: deque[bytes] = deque(maxlen=_FRAMES_KEPT)  # the iterator's latest images
        self._taken = 0  # from the iterator
        if (first := self._image(0)) is None:
            raise Unplayable("has no frames; give at least one RGB array")
        width, height = map(int, first[:32].split(maxsplit=3)[1:3])
        codec = CodecConfig("rgb", "ppm", size=(width, height))
        self.tracks = [Track(Kind.VIDEO, "rgb", codec=codec, frame_rate=self._rate)]

    @property
    def origin(self) -> float:
        return 0.0

    def duration(self, audio: Track | None) -> float | None:
        return None if self._sequence is None else len(self._sequence) / self._rate

    def read(self, tracks: Sequence[Track], start: float) -> list[tuple[Track, Iterator[Sample]]]:
        return [(track, self._samples(track, start)) for track in tracks]

    def _samples(self, track: Track, start: float) -> Iterator[Sample]:
        first = int((start + TOLERANCE / 10) * self._rate)
        if self._sequence is not None:
            first = min(first, len(self._sequence) - 1)
        else:  # the decoder skips what comes before `start`, and a seek can cancel that
            first = max(min(first, self._taken - 1), self._taken - len(self._recent))
        for number in count(first):
            if (image := self._image(number)) is None:
                return
            yield Sample(track, number / self._rate, 1 / self._rate, image, True, track.codec)

    def _image(self, number: int) -> bytes | None:
        """None past the end."""
        if (sequence := self._sequence) is not None:
            return _ppm(sequence[number], number) if number < len(sequence) else None
        if number == self._taken:
            for pixels in islice(self._iterator, 1):
                self._recent.append(_ppm(pixels, number))
                self._taken += 1
        return self._recent[number - self._taken] if number < self._taken else None


def _ppm(pixels: object, number: int) -> bytes:
    remedy = "give numpy uint8 RGB arrays of shape (height, width, 3)"
    if not isinstance(pixels, np.ndarray):
        raise Unplayable(f"frame {number} is a {type(pixels).__name__}; {remedy}")
    if pixels.dtype != np.uint8 or pixels.shape[2:] != (3,) or not pixels.size:
        raise Unplayable(f"frame {number} is {pixels.dtype} of shape {pixels.shape}; {remedy}")
    height, width, _ = pixels.shape
    if max(width, height) > limits.PICTURE_SIDE or pixels.size > limits.SAMPLE_BYTES:
        raise Unplayable(f"frame {number} is too large at {width}x{height}; scale it down")
    return b"P6 %d %d 255\n" % (width, height) + pixels.tobytes()
