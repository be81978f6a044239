"""The checks on one track: its timestamps, its keys, and whether its samples decode."""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from statistics import median

from player.checker import signalling
from player.checker.captions import CaptionCheck
from player.checker.counters import CounterLog
from player.checker.decoding import REPORTS_NOISE, Decryption, TrackDecoding, is_decodable
from player.checker.findings import Findings, Place
from player.checker.walk import LoadedSegment
from player.drm import sample_aes
from player.drm.encryption import Scheme
from player.drm.key_formats import format_key_id
from player.errors import DecryptionError
from player.source.demux.segments import unwrapped
from player.source.manifest.model import Period, Representation
from player.source.net.addresses import printable_url
from player.source.net.failures import cause_of
from player.source.samples import Kind, PlaylistKey, Sample

SLACK = 0.5  # seconds by which a manifest's times, or two tracks' ends, may differ
_JITTER = 0.6  # of a frame, by which timestamps may wander before that is a gap or an overlap
_FRAME_RATE_TOLERANCE = 0.02

Aliases = Callable[[Period], Sequence[Representation]]
"""Gives every entry that a period has for one rendition's media. HLS may have several."""

_KeyName = tuple[bytes | None, PlaylistKey | None]


@dataclass(frozen=True)
class Tools:
    """What the checks of all renditions share."""

    findings: Findings
    decryption: Decryption
    counters: CounterLog
    decodes: bool
    with_checksum: bool


@dataclass
class Span:
    """A stretch of a track that is under one key."""

    start: float
    end: float
    key: str | None  # None if it is clear
    url: str | None  # of its first segment


@dataclass
class KeyUse:
    """What one track has found out about one of its keys."""

    label: str
    fingerprint: bytes = b""
    error: str | None = None  # why it cannot be had
    has_worked: bool = False
    failures: list[Place] = field(default_factory=list)


@dataclass
class PeriodUse:
    """What one track has in one period."""

    period: Period | None
    listed: Representation | None
    first: Place
    last: Place
    start: float = math.inf
    end: float = -math.inf
    has_samples: bool = False
    is_signalled: bool = False
    is_encrypted: bool = False


class TrackCheck:
    """Checks one video, audio or caption track of a rendition, and keeps its figures."""

    def __init__(self, tools: Tools, place: Place, threads: int, aliases: Aliases) -> None:
        self._tools = tools
        self.place, self.kind = place, Kind(place.kind or "")
        self.codec: str | None = None
        self.language: str | None = None
        self.scheme: Scheme | None = None
        self.picture: tuple[int, int] | None = None  # the largest size
        self.samples = self.encrypted = self.size = self.shown = 0
        self.duration = 0.0
        self.keys: dict[object, KeyUse] = {}
        self.spans: list[Span] = []
        self.periods: dict[float, PeriodUse] = {}
        self.md5 = hashlib.md5(usedforsecurity=False)
        self.is_complete = True  # whether the checksums cover every sample
        self.captions = CaptionCheck(tools.findings, tools.decodes)
        self.decoding: TrackDecoding | None = None
        if tools.decodes and self.kind is not Kind.TEXT:
            has_checksum = tools.with_checksum and self.kind is Kind.VIDEO
            self.decoding = TrackDecoding(tools.findings, self.captions, threads, has_checksum)
        self._aliases, self._add = aliases, tools.findings.add
        self._described: object = None
        self._usual_step = 0.0
        self._previous: tuple[float, float] | None = None  # where it ended, and how exactly
        self._sizes: dict[tuple[int, int, float], Place] = {}
        self._frame_rates: Counter[float] = Counter()
        self._encodes: set[int] = set()

    def feed(self, loaded: LoadedSegment, samples: list[Sample], offset: float) -> None:
        """`offset` is what puts the samples' timestamps on the timeline."""
        place = loaded.place._replace(track=self.place.track, kind=self.kind)
        shown = sorted((s for s in samples if not s.hidden), key=lambda sample: sample.time)
        if self.kind is not Kind.TEXT:
            self._fill_durations(shown)
        use = self._period(loaded, place)
        use.has_samples = True
        use.is_signalled |= signalling.is_signalled(loaded, samples[0].track)
        self.samples, self.shown = self.samples + len(samples), self.shown + len(shown)
        self.size += sum(len(sample.data) for sample in samples)
        if shown:
            start, end = shown[0].time + offset, max(s.time + s.duration for s in shown) + offset
            if self.kind is Kind.TEXT and loaded.file_offset is None:
                start, end = loaded.time, loaded.time + loaded.duration
            use.start, use.end = min(use.start, start), max(use.end, end)
            self.duration += end - start
            if self.kind is not Kind.TEXT:
                self._check_times(loaded, shown, samples[0].keyframe, place, offset)
        self._compare_with_manifest(loaded, samples, place)
        clear: list[Sample] = []
        for name, run in groupby(samples, _key_names(loaded, samples)):
            own, key = list(run), self._key(name) if name else None
            self._note_span(loaded, own, key, offset)
            if name and key:
                use.is_encrypted, self.encrypted = True, self.encrypted + len(own)
                own = self._decrypted(loaded, own, name, key, place)
            if not own:
                self.is_complete = False
                self._use(clear, place, bool(key))
                self._drain()
                clear = []
            clear += own
        self._use(clear, place, use.is_encrypted)

    def on_break(self) -> None:
        """Note that the next segment need not follow on from the last."""
        self._previous = None
        self._drain()

    def on_lost(self, loaded: LoadedSegment) -> None:
        """The loss has been reported, so it must not also count as a track that ends early."""
        self.is_complete = False
        if loaded.request:
            use = self._period(loaded, loaded.place)
            use.start = min(use.start, loaded.time)
            use.end = max(use.end, loaded.time + loaded.duration)

    def on_sealed_failure(self, loaded: LoadedSegment, error: DecryptionError) -> None:
        """Note a segment that is encrypted whole, and whose key is missing or wrong."""
        stated = loaded.request and loaded.request.segment.key
        assert stated
        key = self._key((stated.key_id, stated.playlist_key))
        self.scheme, self._period(loaded, loaded.place).is_encrypted = stated.scheme, True
        self._extend(Span(loaded.time, loaded.time + loaded.duration, key.label, loaded.place.url))
        self._on_key_error(key, error, loaded.place._replace(kind=self.kind))

    def finish(self) -> None:
        self._drain()
        self.captions.close()
        if self.decoding and self.decoding.skipped_at and not self.decoding.frames:
            self._add("segment-undecodable", self.decoding.skipped_at, "no picture decodes")
        for key in self.keys.values():
            for place in key.failures:
                if key.has_worked:
                    message = f"it does not decrypt with {key.label}, though other segments do"
                    self._add("segment-undecodable", place, message)
                else:
                    message = f"nothing in the track decrypts with the key for {key.label}"
                    self._add("key-wrong", place, message, key.label)
        # A decoder knows the pixel aspect and the in-band size, which the header may not.
        if sizes := (self.decoding and self.decoding.sizes) or self._sizes:
            self.picture = max(sizes, key=lambda size: size[0] * size[1])[:2]
            self._compare_sizes(sizes)
        self._compare_frame_rate()

    def _drain(self) -> None:
        if self.decoding:
            self.decoding.drain()
        self.captions.on_break()

    def _period(self, loaded: LoadedSegment, place: Place) -> PeriodUse:
        period, listed = loaded.request[:2] if loaded.request else (None, None)
        place = place._replace(track=self.place.track, kind=self.kind)
        new = PeriodUse(period, listed, place, place)
        use = self.periods.setdefault(period.start if period else 0.0, new)
        use.last = place
        return use

    def _fill_durations(self, shown: list[Sample]) -> None:
        """WebM need not say how long a frame lasts. The usual step between two stands in."""
        if unknown := [sample for sample in shown if sample.duration <= 0]:
            steps = [later.time - earlier.time for earlier, later in pairwise(shown)]
            self._usual_step = median(steps) if steps else self._usual_step
            for sample in unknown:
                sample.duration = self._usual_step

    def _check_times(
        self,
        loaded: LoadedSegment,
        shown: list[Sample],
        is_entry: bool,
        place: Place,
        offset: float,
    ) -> None:
        """`shown` is in presentation order. `is_entry` says that it begins with a keyframe."""
        frame = max(sample.duration for sample in shown)
        steps = [later.time - earlier.time for earlier, later in pairwise(shown)]
        # Only MP4 states how long a picture lasts, so elsewhere a pause may be a variable rate.
        is_exact = loaded.format == "mp4" or self.kind is Kind.AUDIO
        leeway = max(_JITTER * frame, 0.002)
        if self.kind is Kind.VIDEO:
            if steps and (usual := median(steps)) > 0:
                is_steady = max(steps) - min(steps) < usual / 2
                rate = len(steps) / sum(steps) if is_steady else 1 / usual
                self._frame_rates[round(rate, 2)] += len(steps)
            if steps and (not is_exact or min(s.duration for s in shown) < frame / 1.5):
                leeway = max(leeway, 2 * (max(steps) - min(steps)))
            if not is_entry:  # the cut may lie among reordered pictures
                leeway = max(leeway, SLACK)
        previous, self._previous = self._previous, None
        if loaded.is_damaged:
            return
        end = max(sample.time + sample.duration for sample in shown)
        self._previous = (end, leeway) if loaded.has_timestamps else None
        if previous and (is_exact or loaded.file_offset is None):
            step = unwrapped(shown[0].time - previous[0], 0.0)
            self._report_step(step, max(leeway, previous[1]), place)
        # Pictures at the end may refer to later ones that belong to the next batch or segment.
        last = len(shown) - (16 if self.kind is Kind.VIDEO else 0)
        for earlier, later in pairwise(shown[: max(last, 0)] if is_exact else ()):
            if abs(step := later.time - earlier.time - earlier.duration) > leeway:
                self._report_step(step, leeway, place._replace(time=later.time + offset))

    def _report_step(self, step: float, leeway: float, place: Place) -> None:
        if step > leeway:
            self._add("gap", place, f"{step:.3f} s of {self.kind} is missing before this point")
        elif step < -leeway:
            self._add("overlap", place, f"the timestamps go back by {-step:.3f} s")

    def _compare_with_manifest(
        self, loaded: LoadedSegment, samples: list[Sample], place: Place
    ) -> None:
        track, config, request = samples[0].track, samples[0].codec, loaded.request
        self.codec = self.codec or (config.name if config else track.codec_name) or loaded.format
        if loaded.format == "text" and track.text_codec:
            self.codec = track.codec_name = "ttml" if track.text_codec.value == "ttml" else "webvtt"
        self.language = (request and request.representation.labels.language) or track.language
        if config and all(config.size):
            across, down = config.coded_aspect
            aspect = config.container_aspect or (across / down if across and down else 1.0)
            self._sizes.setdefault((*config.size, aspect), place)
        if not request:
            return
        mismatches = list(signalling.encryption_mismatches(loaded, samples))
        self._encodes.add(request.segment.discontinuity)
        if (request.period.start, config, track.codec_name) != self._described:
            self._described = request.period.start, config, track.codec_name
            others = request.period.representations
            for listed in self._aliases(request.period):
                mismatches += signalling.coding_mismatches(track, config, listed, others)
        for rule, message in dict.fromkeys(mismatches):
            self._add(rule, place, message, message)

    def _compare_sizes(self, sizes: dict[tuple[int, int, float], Place]) -> None:
        uses = [use for use in self.periods.values() if use.period]
        for size, place in sizes.items():
            begun = [use for use in uses if (use.first.time or 0) <= (place.time or 0)] or uses
            for listed in self._aliases(period) if begun and (period := begun[-1].period) else ():
                width, height = listed.rendition.width, listed.rendition.height
                # An advert after a discontinuity may be smaller than the programme.
                is_advert = len(self._encodes) > 1 and size[1] < (height or 0)
                is_advert &= any(signalling.fits_size(listed, *other) for other in sizes)
                if not signalling.fits_size(listed, *size) and not is_advert:
                    message = f"the manifest says {width or '?'}x{height or '?'}, but the pictures"
                    self._add(
                        "size-mismatch", place, f"{message} are {size[0]}x{size[1]}", size[:2]
                    )

    def _compare_frame_rate(self) -> None:
        """A manifest may state the highest rate, so any that the track often has will do."""
        total = self._frame_rates.total()
        rates = [rate for rate, frames in self._frame_rates.most_common() if 20 * frames >= total]
        for use in self.periods.values():
            stated = use.listed and use.listed.frame_rate
            if stated and rates and all(abs(r / stated - 1) > _FRAME_RATE_TOLERANCE for r in rates):
                message = (
                    f"the manifest says {stated:.5g} frames a second; the media has {rates[0]:g}"
                )
                self._add("frame-rate", use.first, message)

    def _key(self, name: _KeyName) -> KeyUse:
        key_id, address = name
        if not (key := self.keys.get(identity := key_id or address)):
            label = format_key_id(key_id) if key_id else "the playlist's key"
            if not key_id and address and address.uri and not address.uri.startswith("data:"):
                label = printable_url(address.uri)
            # Addresses that differ only in their queries are printed alike.
            twins = sum(other.label.startswith(label) for other in self.keys.values())
            key = self.keys[identity] = KeyUse(f"{label} ({twins + 1})" if twins else label)
        return key

    def _note_span(
        self, loaded: LoadedSegment, samples: list[Sample], key: KeyUse | None, offset: float
    ) -> None:
        times = [(s.time + offset, s.duration) for s in samples if not s.hidden]
        if self.kind is Kind.TEXT and loaded.file_offset is None:
            times = [(loaded.time, loaded.duration)]
        if times:
            start, end = min(times)[0], max(map(sum, times))
            self._extend(Span(start, end, key.label if key else None, loaded.place.url))

    def _extend(self, span: Span) -> None:
        last = self.spans[-1] if self.spans else None
        is_sparse = self.kind is Kind.TEXT and span.key is None
        if last and last.key == span.key and (span.start < last.end + SLACK or is_sparse):
            last.end = max(last.end, span.end)
        else:
            self.spans.append(span)

    def _decrypted(
        self,
        loaded: LoadedSegment,
        samples: list[Sample],
        name: _KeyName,
        key: KeyUse,
        place: Place,
    ) -> list[Sample]:
        """Return clear copies of a run of samples under one key, or none if the key fails."""
        decryption, first = self._tools.decryption, samples[0]
        if not first.encryption:  # the downloader has decrypted the whole segment
            assert loaded.request and loaded.request.segment.key
            self.scheme, key.has_worked = loaded.request.segment.key.scheme, True
            key.fingerprint = key.fingerprint or decryption.fingerprint(*name)
            return samples
        self.scheme, clear = first.encryption.scheme, []
        if self.scheme is Scheme.SAMPLE_AES and self.codec not in sample_aes.CODECS:
            message = f"SAMPLE-AES is not defined for {self.codec} outside MP4"
            self._add("scheme-mismatch", place, message)
            return []
        verdict: bool | None = False
        try:
            if key.error:  # its server is not asked again for every segment
                raise DecryptionError(key.error)
            decryption.require(self.kind, *name)
            clear = decryption.decrypt(first.track, samples)
        except DecryptionError as error:
            if not _is_wrong_key(error):
                self._on_key_error(key, error, place)
        else:
            is_watched = self.codec in REPORTS_NOISE or not self._tools.decodes
            verdict = None if key.has_worked and is_watched else is_decodable(clear)
        key.fingerprint = key.fingerprint or decryption.fingerprint(*name)
        if verdict is False and not key.error and is_decodable(samples):
            message = f"the samples are marked as {self.scheme}, but decode without decryption"
            self._add("not-encrypted", place, message)
            return []
        self._tools.counters.add(key.fingerprint, samples, place)
        if verdict is False:
            key.failures += [] if key.error else [place]
            return []
        key.has_worked |= bool(verdict)
        if malformed := len(samples) - len(clear):
            message = f"{malformed} of its samples cannot be decrypted, as they are malformed"
            self._add("segment-undecodable", place, message)
        return clear

    def _on_key_error(self, key: KeyUse, error: DecryptionError, place: Place) -> None:
        if _is_wrong_key(error):
            key.failures.append(place)
        else:
            key.error = cause_of(error)
            self._add("key-missing", place, key.error, key.label)

    def _use(self, samples: list[Sample], place: Place, is_encrypted: bool) -> None:
        """Checksum and decode clear samples."""
        if not samples:
            return
        self.md5.update(b"".join(sample.data for sample in samples))
        if self.kind is Kind.TEXT and samples[0].track.text_codec:
            self.captions.feed(samples, place)
        elif not all(sample.codec for sample in samples):
            self._add("no-decoder", place, f"there is no decoder for {self.codec}")
        elif self.decoding:
            self.decoding.feed(samples, place, is_encrypted)


def _key_names(
    loaded: LoadedSegment, samples: Iterable[Sample]
) -> Callable[[Sample], _KeyName | None]:
    """Make the function that gives each sample's key, or None for a sample that is clear."""
    key = loaded.request.segment.key if loaded.request else None
    sealed = (key.key_id, key.playlist_key) if key and key.scheme.covers_segment else None
    # One small picture may have nothing to protect, but a whole segment of them is not encrypted.
    layouts = (sample.encryption.subsamples for sample in samples if sample.encryption)
    is_protected = any(not layout or any(size for _, size in layout) for layout in layouts)

    def name_of(sample: Sample) -> _KeyName | None:
        if sample.encryption and is_protected:
            return sample.encryption.key_id, sample.playlist_key
        sample.encryption = None
        return sealed

    return name_of


def _is_wrong_key(error: DecryptionError) -> bool:
    """The keyring has one error for both faults. Keys that look swapped count as missing."""
    return "does not decrypt" in str(error) and "swapped" not in str(error)
