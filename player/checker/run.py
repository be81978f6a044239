"""Runs one check: opens the source, gives each rendition a thread, and writes the document."""

from __future__ import annotations

import math
import os
import re
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import NamedTuple, get_type_hints

from player.checker import across
from player.checker.counters import CounterLog
from player.checker.decoding import Decryption
from player.checker.findings import Document, Findings, Place, rounded
from player.checker.renditions import RenditionCheck
from player.checker.tracks import Tools, TrackCheck
from player.checker.walk import (
    CheckRun,
    LoadedSegment,
    RepresentationWalk,
    file_segments,
    representations_of,
)
from player.drm.fields import Malformed
from player.errors import InputError, UsageError, printable
from player.host.type_check import check_type
from player.model.events import Event, EventKind, discard
from player.model.given_media import Frames, GivenMedia
from player.playback.options import Options
from player.playback.source_options import keys_of
from player.source import limits
from player.source.clock import Clock
from player.source.given_media import FileObject
from player.source.manifest.model import Period, Representation
from player.source.net.addresses import is_remote, url_of
from player.source.net.byte_access import Data
from player.source.net.failures import Cancelled, cause_of
from player.source.net.fetcher import Fetcher
from player.source.net.network import open_network
from player.source.recognise import Reporter, manifest_format, printable_name
from player.source.samples import Kind
from player.source.secure.keyring import Keyring
from player.source.streaming.presentation import open_tracker
from player.source.streaming.tracker import ManifestAddress, ManifestTracker

LIVE_SECONDS = 60.0
EXIT_CODES = {"passed": 0, "failed": 10, "incomplete": 11}

_POLL_SECONDS = 0.25
_SLOW_KEY = 2.0  # seconds
_MOST_DECODER_THREADS = 6
_TRICK_PLAY = re.compile(
    rb"^#EXT-X-(?:I-FRAME|IMAGE)-STREAM-INF|guidelines/trickmode|mimeType=.image/", re.MULTILINE
)


@dataclass(frozen=True)
class Settings:
    """How to check. The fields mirror the flags of `pplay check`."""

    decode: bool = True
    checksum: bool = False
    strict: bool = False
    ignore: Sequence[str] = ()
    length: float | None = None

    def __post_init__(self) -> None:
        for name, kind in get_type_hints(Settings).items():
            check_type(name, getattr(self, name), kind)
        if self.length is not None and not 0 < self.length < math.inf:
            raise UsageError("the length is not a positive time; give one such as 60 or 5:00")
        if self.checksum and not self.decode:
            raise UsageError("a checksum of the frames needs decoding; leave out --no-decode")


def check_source(
    location: str,
    options: Options,
    settings: Settings,
    on_progress: Callable[[float], None] = lambda share: None,
    clock: Clock | None = None,
) -> Document:
    """docs/check.md describes the result. Only a source that cannot be opened raises an error."""
    findings, name = Findings(settings.ignore), printable_name(location)
    keys = keys_of(options)
    with (
        open_network(location, options) as network,
        closing(Fetcher(network)) as fetcher,
        closing(CounterLog()) as counters,
        Reporter(name, discard).naming_errors(),
    ):
        keyring = Keyring(keys, fetcher)
        run = CheckRun(url_of(location), findings, fetcher, keyring, clock or Clock())
        decryption = Decryption(keyring, fetcher.token)
        tools = Tools(findings, decryption, counters, settings.decode, settings.checksum)
        check = _Check(run, tools, settings, name)
        network.emit = check.on_event
        check.read(location, on_progress)
        has_keys = bool(options.keys or options.key_files or options.license_url)
        return check.document(expects_encryption=has_keys or bool(options.key_callback))


class _Job(NamedTuple):
    check: RenditionCheck
    segments: Iterator[LoadedSegment]
    weight: float = 1.0  # roughly how much decoding it needs


class _Check:
    """The caller's thread opens the source, starts the workers, waits, and compares the tracks.

    On demand, there is a worker for each core, and they take the largest renditions first. A live
    stream has one for each rendition. A worker owns its rendition's check until it has finished.
    """

    def __init__(self, run: CheckRun, tools: Tools, settings: Settings, name: str) -> None:
        self._run, self._tools, self._settings, self._name = run, tools, settings, name
        self._add = run.findings.add
        self._tracker: ManifestTracker | None = None
        self._cores = len(os.sched_getaffinity(0))
        self._jobs: dict[object, _Job] = {}
        self._waiting: deque[_Job] = deque()
        self._finished: set[RenditionCheck] = set()
        self._changed = threading.Condition(threading.Lock())
        self._workers = 0
        self._failure: BaseException | None = None

    def read(self, location: str, on_progress: Callable[[float], None]) -> None:
        run, token = self._run, self._run.fetcher.token
        if not isinstance(location, GivenMedia):
            data = run.fetcher.open_file(run.url, token, self._name)
        elif isinstance(location.content, Frames):
            raise UsageError("frames from Python have nothing to check; give a file or URL")
        else:
            data = FileObject(location.content, run.url, token)
        if form := manifest_format(data):
            self._open_manifest(data, is_hls=form == "hls")
        else:
            run.end = self._settings.length or math.inf
            place = Place(url=self._name)
            check = RenditionCheck(self._tools, place, self._threads(1.0), lambda period: ())
            self._waiting.append(_Job(check, file_segments(run, data, place)))
            self._jobs[None] = self._waiting[0]
        try:
            self._supervise(on_progress)
        finally:
            token.cancel()  # the workers must be gone before their files are closed
            with self._changed:
                self._changed.wait_for(lambda: not self._workers, timeout=5.0)

    def on_event(self, event: Event) -> None:
        """Take the events of the tracker and the network. The walk reports on segments itself."""
        track = self._label_of(event)
        time = None if event.time is None else event.time - self._run.origin
        place, details = Place(track, event.track, time, event.url), event.details
        if event.kind is EventKind.STALE_MANIFEST:
            self._add("reload-went-back", place, "a reload gave an older copy of the manifest")
        elif event.kind is EventKind.RESTART and not event.track:  # the walk judges playlists
            self._add("history-rewritten", place, "a reload does not follow on from the one before")
        elif event.kind is EventKind.RETRY:
            self._add("retry", place, f"a reload failed: {event.cause}", event.url)
        elif event.kind is EventKind.NOTICE and "remote" in (event.message or ""):
            self._add("playlist-unreadable", place._replace(url=self._name), event.message or "")
        elif event.kind is EventKind.REQUEST and details["kind"] not in ("segment", "init"):
            kind, status = details["kind"], details["status"]
            seconds = (event.at or 0.0) - (event.since or 0.0)
            is_reload = kind == "manifest" and self._is_live
            if isinstance(status, int) and status >= 500 and not is_reload and kind != "captions":
                self._add("retry", place, f"a {kind} request was answered with {status}", event.url)
            elif kind in ("key", "licence") and seconds > _SLOW_KEY:
                self._add("slow-response", place, f"a {kind} took {seconds:.3g} s to arrive", kind)

    def document(self, expects_encryption: bool) -> Document:
        findings, settings = self._run.findings, self._settings
        renditions = [job.check for job in self._jobs.values()]
        tracks = [track for each in renditions for track in each.tracks.values()]
        is_whole = not self._is_live and settings.length is None
        self._tools.counters.report(findings)
        across.check_encryption(findings, tracks)
        across.check_shared_keys(findings, renditions)
        across.check_switching(findings, renditions, is_whole)
        across.check_bandwidth(findings, renditions, is_whole)
        if is_whole:
            across.check_ends(findings, tracks, self._run.origin)
        if expects_encryption and tracks and not any(track.keys for track in tracks):
            self._add("no-encryption", Place(url=self._name), "keys were given, but all is clear")
        self._report_empty(renditions)
        sections = findings.sections()
        errors = sum(each["severity"] == "error" for each in sections["findings"])
        warnings = len(sections["findings"]) - errors
        verdict = "incomplete" if sections["not_checked"] else "passed"
        verdict = "failed" if errors or (warnings and settings.strict) else verdict
        return {
            "format": 1,
            "source": printable(self._name),
            "container": self._tracker.format if self._tracker else "file",
            "live": self._is_live,
            "verdict": verdict,
            "exit_code": EXIT_CODES[verdict],
            "strict": settings.strict,
            "errors": errors,
            "warnings": warnings,
            "tracks": sorted(
                (row for each in renditions for row in _rows(each)),
                key=lambda row: list(Kind).index(row["type"]),
            ),
            **sections,
            "left_out": list(self._left_out(renditions)),
        }

    @property
    def _is_live(self) -> bool:
        return bool(self._tracker and self._tracker.edge)

    def _open_manifest(self, data: Data, is_hls: bool) -> None:
        run, token, length = self._run, self._run.fetcher.token, self._settings.length
        content = data.whole(limits.MANIFEST_BYTES, "a playlist" if is_hls else "a manifest")
        address, run.url = ManifestAddress(run.url, data.url), data.url
        tracker = self._tracker = open_tracker(
            content,
            address,
            is_hls=is_hls,
            fetcher=run.fetcher,
            clock=run.clock,
            emit=self.on_event,
            token=token,
        )
        if count := len(_TRICK_PLAY.findall(content)):
            message = f"trick-play and thumbnail tracks are not read, and it has {count}"
            self._add("trick-play", Place(url=self._name), message)
        # Only a media playlist tells whether HLS is live. One that fails is reported later.
        for video in tracker.periods[0].of_kind(Kind.VIDEO) if is_hls else ():
            with suppress(InputError, Malformed):
                tracker.segment_index(video, token)
                break
        run.origin = tracker.periods[0].start if tracker.periods else 0.0
        run.end = run.origin + (length or math.inf)
        if tracker.edge:
            window, length = tracker.edge.window(), length or LIVE_SECONDS
            run.origin, run.start, run.end = window.start, window.live, window.end + length
            run.deadline = run.clock.now() + length
        self._add_jobs()

    def _add_jobs(self) -> None:
        """Queue each representation that has no job yet. A live manifest may bring more."""
        run, tracker = self._run, self._tracker
        new: dict[object, Representation] = {}
        for period in tracker.periods if tracker else ():
            assert tracker
            if period.start >= run.end or (self._is_live and period.end <= run.start):
                continue
            for name, (first, *_) in representations_of(tracker, period).items():
                protection = first.protection
                run.keyring.add_licence_urls(protection.licence_urls, protection.key_id, run.url)
                if name not in self._jobs:
                    new.setdefault(name, first)
        total = sum(map(_weight, new.values()))
        for name, first in new.items():
            self._jobs[name] = self._job(name, first, _weight(first) / total)
        self._waiting += sorted((self._jobs[name] for name in new), key=lambda job: -job.weight)

    def _job(self, name: object, first: Representation, share: float) -> _Job:
        tracker = self._tracker
        assert tracker
        taken = {job.check.place[:2] for job in self._jobs.values()}
        own = first.rendition.id or str(first.kind)
        labels = own, f"{own} ({first.group})", f"{own} ({len(taken) + 1})"
        label = next(each for each in labels if (each, first.kind) not in taken)
        walk = RepresentationWalk(self._run, tracker, name, first, label)

        def aliases(period: Period) -> Sequence[Representation]:
            return representations_of(tracker, period).get(name, ())

        check = RenditionCheck(self._tools, walk.place, self._threads(share), aliases)
        return _Job(check, walk.segments(), _weight(first))

    @property
    def _most_workers(self) -> int:
        """Twice as many for a server, so that the cores decode while some workers wait for it."""
        return self._cores * (2 if is_remote(self._run.url) else 1)

    def _threads(self, share: float) -> int:
        """A rendition with more than one worker's share of the work must not finish last."""
        wanted = math.ceil(share * self._most_workers - 0.1)
        return max(min(wanted, self._cores, _MOST_DECODER_THREADS), 1)

    def _supervise(self, on_progress: Callable[[float], None]) -> None:
        run = self._run
        while True:
            wanted = len(self._waiting)
            for _ in range(
                wanted if self._is_live else min(wanted, self._most_workers - self._workers)
            ):
                with self._changed:
                    self._workers += 1
                run.clock.start_thread(self._work, "pplay-check")
            with self._changed:
                is_over = run.clock.wait(
                    self._changed,
                    lambda: not self._workers or self._failure is not None,
                    run.fetcher.token,
                    _POLL_SECONDS,
                )
            if self._failure:
                raise self._failure
            on_progress(self._progress())
            if self._is_live and run.clock.now() < run.deadline:
                self._add_jobs()
            if is_over and not self._waiting:
                return

    def _work(self) -> None:
        try:
            while job := self._next_job():
                self._do(job)
        except BaseException as error:
            self._failure = self._failure or error
        with self._changed:
            self._workers -= 1
            self._changed.notify_all()

    def _next_job(self) -> _Job | None:
        with self._changed:
            return self._waiting.popleft() if self._waiting else None

    def _do(self, job: _Job) -> None:
        check = job.check
        try:
            for loaded in job.segments:
                self._run.fetcher.token.check()
                check.feed(loaded)
        except Cancelled:
            raise
        except (InputError, Malformed) as error:
            if not self._tracker and not check.segments:
                raise
            message = f"the rest of the track could not be read: {cause_of(error)}"
            self._add("not-read", check.place._replace(time=check.reached), message)
        check.finish()
        self._finished.add(check)

    def _progress(self) -> float:
        run, jobs = self._run, list(self._jobs.values())
        if self._is_live:
            return 1 - max(run.deadline - run.clock.now(), 0.0) / (
                self._settings.length or LIVE_SECONDS
            )
        end = run.end
        if self._tracker and self._tracker.periods:
            end = min(end, self._tracker.periods[-1].end)

        def share(check: RenditionCheck) -> float:
            length = min(end - run.origin, check.length or math.inf)
            return 1.0 if check in self._finished else min(max(check.reached / length, 0.0), 1.0)

        return sum(job.weight * share(job.check) for job in jobs) / (
            sum(j.weight for j in jobs) or 1
        )

    def _label_of(self, event: Event) -> str | None:
        places = [job.check.place for job in list(self._jobs.values())]
        own = [place for place in places if place.url == event.url and place.kind == event.track]
        return own[0].track if own else event.rendition

    def _report_empty(self, renditions: Sequence[RenditionCheck]) -> None:
        """A check that saw nothing is no pass."""
        reported = {
            (f["track"], f["type"]) for part in self._run.findings.sections().values() for f in part
        }
        if not renditions:
            self._add("no-media", Place(url=self._name), "the manifest lists no tracks")
        for each in renditions:
            kinds = {track.kind for track in each.tracks.values() if track.samples}
            has_picture = each.listed and each.listed[1].rendition.height
            if kinds and has_picture and Kind.VIDEO not in kinds:
                self._add(
                    "no-media", each.place, "the manifest gives a size, but there is no video"
                )
            elif not kinds and each.place.kind is not Kind.TEXT and each.place[:2] not in reported:
                self._add("no-media", each.place, "no samples were found")

    def _left_out(self, renditions: Sequence[RenditionCheck]) -> Iterator[str]:
        """Say what the user's flags, or the form of the source, put out of this check's reach."""
        length = self._settings.length
        if not self._settings.decode:
            yield (
                "Frames were not decoded, and captions were not drawn. Each track's keys were "
                "tested on its first samples only, so a damaged frame or a later segment under "
                "another key can pass."
            )
        if self._is_live:
            yield f"It was followed live for {length or LIVE_SECONDS:g} s, in whole segments."
        elif length:
            yield f"Only the first {length:g} s were read."
        if sum(each.is_whole_file and each.place.kind is Kind.VIDEO for each in renditions) > 1:
            yield "Switching was not checked, as the renditions are files with no segment index."


def _weight(representation: Representation) -> float:
    rendition = representation.rendition
    if representation.kind is not Kind.VIDEO:
        return 50_000.0
    return (rendition.width or 0) * (rendition.height or 0) + rendition.bandwidth / 4 + 1


def _rows(rendition: RenditionCheck) -> list[Document]:
    """A rendition of which nothing could be read still has a row."""
    tracks = [track for track in rendition.tracks.values() if track.samples or track.keys]
    if not tracks and rendition.place.kind:
        tracks = [rendition.new_track(rendition.place)]
    return [_row(rendition, track) for track in tracks]


def _row(rendition: RenditionCheck, track: TrackCheck) -> Document:
    decoding, is_alone = track.decoding, len(rendition.tracks) == 1
    frames = track.captions.cues if track.kind is Kind.TEXT else track.shown
    if decoding and track.kind is Kind.VIDEO:
        frames = decoding.frames
    size, seconds = (
        (rendition.size, rendition.duration) if is_alone else (track.size, track.duration)
    )
    is_summed = track.samples and track.is_complete and not rendition.lost
    return {
        "id": printable(track.place.track or ""),
        "type": track.kind.value,
        "codec": track.codec and printable(track.codec),
        "language": track.language and printable(track.language),
        "width": track.picture and track.picture[0],
        "height": track.picture and track.picture[1],
        "url": track.place.url and printable(track.place.url),
        "segments": rendition.segments,
        "frames": frames,
        "duration": rounded(track.duration),
        "scheme": track.scheme and track.scheme.value,
        "keys": [printable(key.label) for key in track.keys.values()],
        "encrypted": round(track.encrypted / track.samples, 4) if track.samples else None,
        "bit_rate": round(8 * size / seconds) if seconds else None,
        "peak_bit_rate": round(rendition.peak_bit_rate) or None,
        "packets_md5": track.md5.hexdigest() if is_summed else None,
        "md5": decoding.md5.hexdigest() if is_summed and decoding and decoding.md5 else None,
        "spans": [
            {"start": rounded(s.start), "end": rounded(s.end), "key": s.key and printable(s.key)}
            for s in track.spans
        ],
    }
