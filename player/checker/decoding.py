"""Decrypts and decodes one track segment by segment, and names the segment that fails."""

from __future__ import annotations

import hashlib
import math
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from player.checker.findings import Findings, Place
from player.drm.encryption import BLOCK, Scheme
from player.errors import DecryptionError, InputError
from player.model.events import Event, EventKind
from player.model.frames import VideoFrame
from player.source.description import packed
from player.source.net.cancel import CancelToken
from player.source.net.failures import cause_of
from player.source.samples import Kind, PlaylistKey, Sample, Track
from player.source.secure import wrong_key
from player.source.secure.decoder import SecureDecoder
from player.source.secure.far_side import ClearText, KeyName, Output
from player.source.secure.keyring import Keyring, clear_packets
from player.source.secure.keys import Keys

if TYPE_CHECKING:
    from player.checker.captions import CaptionCheck

# The other video decoders make a picture of noise without complaint.
REPORTS_NOISE = ("h264", "av1")
_SEGMENTS_IN_FLIGHT = 64
_SPACING = 1.0  # seconds between two segments, in the times that the decoder is given


class Decryption:
    """Lets all tracks share one keyring, so that each key is fetched once. Any thread may call."""

    def __init__(self, keyring: Keyring, token: CancelToken) -> None:
        self._keyring, self._token = keyring, token
        self._lock = threading.Lock()  # a key's cipher can serve only one thread at a time

    def require(self, kind: Kind, key_id: bytes | None, address: PlaylistKey | None) -> None:
        """Wait for a key. Raises `DecryptionError` if it cannot be had."""
        self._keyring.require_key(kind, key_id, address, self._token)

    def fingerprint(self, key_id: bytes | None, address: PlaylistKey | None) -> bytes:
        """Return the same bytes for equal keys, whatever their names. They are never reported."""
        name, zeros = KeyName(key_id, address), bytes(BLOCK)
        try:
            made = self._keyring.far_side.decrypt_segment(Scheme.AES_128, name, zeros, zeros)
        except DecryptionError:  # we do not have the key, or it is not for AES-128
            made = key_id or ascii(address and address.uri).encode()
        return hashlib.sha256(made or b"").digest()[:8]

    def decrypt(self, track: Track, samples: list[Sample]) -> list[Sample]:
        """Return clear copies, less any that are malformed. Raises if a new key is wrong."""
        with self._lock:
            pairs = clear_packets(self._keyring, track, samples, lambda _: None, self._token)
            return [
                replace(sample, data=bytes(packet), encryption=None)
                for sample, packet in pairs
                if packet is not None
            ]


def is_decodable(samples: list[Sample]) -> bool | None:
    """Test clear samples as playback tests a new key. None if there is too little evidence."""
    if not samples or not (codec := samples[0].codec):
        return None
    judge = wrong_key.judge_video if samples[0].track.kind is Kind.VIDEO else wrong_key.judge_audio
    own = (sample for sample in samples if sample.codec == codec)
    return judge(codec, (wrong_key.Trial(sample.data, sample.keyframe, True) for sample in own))


@dataclass
class _Fed:
    """A segment whose frames may not all have come out yet."""

    start: float  # in the times that the decoder is given
    place: Place
    samples: int
    is_encrypted: bool
    lost: int = 0


class TrackDecoding:
    """Feeds one track's clear samples to playback's decoder, a segment at a time, on one thread.

    The decoder runs on from segment to segment, as an open GOP needs. It is given times that always
    rise, whatever the stream's do, so each lost frame can be traced to its segment.
    """

    def __init__(
        self, findings: Findings, captions: CaptionCheck, threads: int, with_checksum: bool
    ) -> None:
        self.frames = 0
        self.skipped_at: Place | None = None  # where pictures were first left undecoded
        self.sizes: dict[tuple[int, int, float], Place] = {}  # with the pixel aspect
        self.md5 = hashlib.md5(usedforsecurity=False) if with_checksum else None
        self._findings, self._captions = findings, captions
        self._decoder, self._threads = SecureDecoder(Keys()), threads
        self._queue: deque[Sample | None] = deque()
        self._outputs: Iterator[Output] | None = None
        self._fed: deque[_Fed] = deque()
        self._time = 0.0

    def feed(self, samples: list[Sample], place: Place, is_encrypted: bool) -> None:
        """This changes the samples."""
        track = samples[0].track
        if not self._outputs:
            if track.kind is Kind.VIDEO:
                samples = self._from_keyframe(samples, place)
            if not samples:
                return
            fed = iter(self._queue.popleft, None)
            self._outputs = self._decoder.decode(
                track, fed, -math.inf, self._on_event, self._threads
            )
        shift = self._time - min(sample.time for sample in samples)
        self._fed.append(_Fed(self._time, place, len(samples), is_encrypted))
        for sample in samples:
            sample.time += shift
            sample.hidden |= track.kind is Kind.AUDIO  # it is decoded, but not resampled
        self._time = max(sample.time for sample in samples) + _SPACING
        # The decoder answers a sample with no data at once, without asking for the next one.
        self._queue += [*samples, Sample(track, self._time)]
        self._run()
        if len(self._fed) > _SEGMENTS_IN_FLIGHT:
            self._report(self._fed.popleft())

    def drain(self) -> None:
        """Call this at the end, and wherever the next segment does not follow on."""
        if self._outputs:
            self._queue.append(None)
            self._run(to_the_end=True)
            self._outputs = None
        while self._fed:
            self._report(self._fed.popleft())

    def _from_keyframe(self, samples: list[Sample], place: Place) -> list[Sample]:
        """Earlier pictures refer to a segment that we do not have, so they cannot be judged."""
        first = next((n for n, sample in enumerate(samples) if sample.keyframe), len(samples))
        if first:
            self.skipped_at = self.skipped_at or place
            message = f"{first} pictures have no keyframe before them, and were not decoded"
            self._findings.add("no-keyframe", place, message, "skipped")
        return samples[first:]

    def _run(self, to_the_end: bool = False) -> None:
        assert self._outputs
        try:
            for time, item in self._outputs:
                if isinstance(item, VideoFrame):
                    self._on_frame(item, time)
                elif isinstance(item, ClearText):
                    fed = self._segment_at(item.time)
                    place = fed.place._replace(time=(fed.place.time or 0) + item.time - fed.start)
                    self._captions.feed_closed(item.data, place)
                elif item is None and time == self._time and not (self._queue or to_the_end):
                    return
        except InputError as error:
            message = f"decoding fails: {cause_of(error)}"
            self._findings.add("segment-undecodable", self._fed[-1].place, message)
            self._queue.clear()
            self._outputs = None

    def _on_frame(self, frame: VideoFrame, time: float) -> None:
        self.frames += 1
        size = frame.format.width, frame.format.height, frame.format.pixel_aspect
        if size not in self.sizes:
            self.sizes[size] = self._segment_at(time).place
        if self.md5:
            self.md5.update(packed(frame))

    def _on_event(self, event: Event) -> None:
        fed = self._segment_at(event.time)
        if event.kind is EventKind.DAMAGE:
            fed.lost += 1
        elif event.message and "captions" in event.message:
            self._findings.add("caption-cue", fed.place, event.message)

    def _segment_at(self, time: float | None) -> _Fed:
        time = math.inf if time is None else time + _SPACING / 2
        return next((fed for fed in reversed(self._fed) if fed.start <= time), self._fed[0])

    def _report(self, fed: _Fed) -> None:
        if fed.lost:
            message = f"{fed.lost} of its {fed.samples} frames do not decode"
            if fed.is_encrypted and 2 * fed.lost > fed.samples:
                message += ", so it may be under another key"
            self._findings.add("segment-undecodable", fed.place, message)
