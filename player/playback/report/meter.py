"""What a run measured. docs/playing.md describes each field."""

from __future__ import annotations

import threading
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Literal, TypedDict

from player.errors import PlayerError
from player.host.memory_shortage import OUT_OF_MEMORY, is_out_of_memory
from player.model.events import Event, EventKind
from player.model.present_feedback import FeedbackSource
from player.playback.report.distribution import Distribution, Summary

if TYPE_CHECKING:
    from player.isolation.remote_decoder import RemoteDecoder

Ending = Literal["end", "quit", "error"]

_GRAPHED_FRAMES = 120
_BATCH = 32
_LATEST_STATE = (
    "position",
    "expired",
    "session",
    "forensic_mark",
    "latency",
    "rendition",
    "device_losses",
    "validation_errors",
)


class FrameCounts(TypedDict):
    decoded: int
    presented: int
    dropped: int
    damaged: int


class Pacing(TypedDict):
    interval: Summary | None
    lateness: Summary | None
    measured_by: FeedbackSource | None
    refresh_hz: float | None
    holds: dict[str, int]


class MarkFacts(TypedDict):
    version: int
    secret: bool


class Stalls(TypedDict):
    count: int
    seconds: float
    longest_seconds: float


class Latency(TypedDict):
    target: float
    median: float
    max: float


class DecoderFacts(TypedDict):
    isolated: bool
    sandbox: list[str]
    restarts: int
    handles: str | None
    pid: int | None


class ErrorFacts(TypedDict):
    message: str
    exit_code: int


class PolicyCounts(TypedDict):
    frames_withheld: int
    frames_downscaled: int


class Report(TypedDict):
    format: int
    protection: str | None
    device: dict[str, str]
    ended: Ending | None
    error: ErrorFacts | None
    position: float
    expired: bool
    policy: PolicyCounts
    session: str | None
    forensic_mark: MarkFacts | None
    frames: FrameCounts
    redraws: int
    first_frame_seconds: float | None
    playing_seconds: float
    frames_per_second: float | None
    stages: dict[str, Summary]
    pacing: Pacing
    decoder: DecoderFacts
    device_losses: int
    validation_errors: int
    stalls: Stalls
    latency: Latency | None
    rendition: str | None
    switches: int
    key_changes: int
    rejoins: int
    requests: int
    bytes: int
    events: dict[str, int]


class Meter:
    """Counts and times the frames, and counts the events, for the report.

    The main thread counts frames. Any thread may call `on_event` and `report`.
    """

    def __init__(self, opened_at: float) -> None:
        self.device: dict[str, str] = {}
        self.ended: Ending | None = None
        self.error: ErrorFacts | None = None
        self.isolated: RemoteDecoder | None = None
        self.presented = 0
        self.redraws = 0
        self.lateness = Distribution()
        self.feedback_source: FeedbackSource | None = None
        self.refresh_period = 0.0
        self.holds: defaultdict[int, int] = defaultdict(int)  # frames, by refreshes on screen
        self.recent_intervals: deque[float] = deque(maxlen=_GRAPHED_FRAMES)
        self.stages: defaultdict[str, Distribution] = defaultdict(Distribution)
        self._unsorted: deque[Mapping[str, float]] = deque()
        self._lock = threading.RLock()
        self._events: Counter[EventKind] = Counter()
        self._bytes = 0
        self._intervals = Distribution()
        self._opened_at = opened_at
        self._first_at: float | None = None
        self._previous_at: float | None = None

    def on_event(self, event: Event) -> None:
        if event.kind is EventKind.FRAME_SHOWN:
            return
        with self._lock:
            self._events[event.kind] += 1
            if event.kind is EventKind.REQUEST and isinstance(size := event.details["bytes"], int):
                self._bytes += size

    def count_frame(self, now: float, stages: Mapping[str, float]) -> None:
        self.presented += 1
        if self._first_at is None:
            self._first_at = now
        if self._previous_at is not None:
            self._intervals.add(now - self._previous_at)
            self.recent_intervals.append(now - self._previous_at)
        self._previous_at = now
        self._unsorted.append(stages)
        if len(self._unsorted) >= _BATCH:
            self._sort_stage_times()

    def _sort_stage_times(self) -> None:
        """Add the waiting stage times to their histograms. Doing so in batches is cheaper."""
        with self._lock:
            while self._unsorted:
                for name, seconds in self._unsorted.popleft().items():
                    self.stages[name].add(seconds)

    def skip_interval(self) -> None:
        """Leave the next interval out of the pacing figures, since it spans a pause or a seek."""
        self._previous_at = None

    def _decoder_facts(self, restarts: int) -> DecoderFacts:
        if not self.isolated:
            return DecoderFacts(isolated=False, sandbox=[], restarts=0, handles=None, pid=None)
        supervisor = self.isolated.supervisor
        return DecoderFacts(
            isolated=True,
            sandbox=list(supervisor.sandbox),
            restarts=restarts,
            handles=supervisor.handles,
            pid=supervisor.current.pid,
        )

    def report(self) -> Report:
        """`Loop.report` fills in the fields that are left empty here."""
        self._sort_stage_times()
        stages = {name: times.summary() for name, times in list(self.stages.items())}
        with self._lock:
            events = self._events.copy()
        decoder_errors = self.isolated.supervisor.validation_errors if self.isolated else []
        gaps, first = self._intervals, self._first_at
        return Report(
            format=1,
            protection=None,
            device=self.device,
            ended=self.ended,
            error=self.error,
            position=0.0,
            expired=False,
            policy=PolicyCounts(frames_withheld=0, frames_downscaled=0),
            session=None,
            forensic_mark=None,
            frames=FrameCounts(decoded=0, presented=self.presented, dropped=0, damaged=0),
            redraws=self.redraws,
            first_frame_seconds=None if first is None else round(first - self._opened_at, 4),
            playing_seconds=round(gaps.total, 4),
            frames_per_second=round(gaps.count / gaps.total, 2) if gaps.total else None,
            stages={name: summary for name, summary in stages.items() if summary},
            pacing=Pacing(
                interval=gaps.summary(),
                lateness=self.lateness.summary(),
                measured_by=self.feedback_source,
                refresh_hz=round(1 / self.refresh_period, 2) if self.refresh_period else None,
                holds={str(count): frames for count, frames in sorted(self.holds.items())},
            ),
            decoder=self._decoder_facts(events[EventKind.DECODER_RESTART]),
            device_losses=0,
            validation_errors=len(decoder_errors),
            stalls=Stalls(count=0, seconds=0.0, longest_seconds=0.0),
            latency=None,
            rendition=None,
            switches=0,
            key_changes=events[EventKind.KEY_CHANGE],
            rejoins=events[EventKind.REJOIN],
            requests=events[EventKind.REQUEST],
            bytes=self._bytes,
            events={kind.value: count for kind, count in sorted(events.items())},
        )


def add_earlier(report: Report, earlier: Report, is_between_sources: bool) -> None:
    """Add what the sources before this one counted. The meter's own figures span them already."""
    report["frames"]["decoded"] += earlier["frames"]["decoded"]
    report["frames"]["dropped"] += earlier["frames"]["dropped"]
    report["frames"]["damaged"] += earlier["frames"]["damaged"]
    report["switches"] += earlier["switches"]
    report["policy"]["frames_withheld"] += earlier["policy"]["frames_withheld"]
    report["policy"]["frames_downscaled"] += earlier["policy"]["frames_downscaled"]
    stalls, before = report["stalls"], earlier["stalls"]
    stalls["count"] += before["count"]
    stalls["seconds"] = round(stalls["seconds"] + before["seconds"], 3)
    stalls["longest_seconds"] = max(stalls["longest_seconds"], before["longest_seconds"])
    if is_between_sources:
        for name in _LATEST_STATE:
            report[name] = earlier[name]  # type: ignore[literal-required]
    else:
        report["requests"] += earlier["requests"]
        report["bytes"] += earlier["bytes"]


def describe_error(error: BaseException, redact: Callable[[str], str]) -> ErrorFacts:
    """Describe an error as the command line does. Other exceptions' text may hold secrets."""
    if is_out_of_memory(error):
        return ErrorFacts(message=OUT_OF_MEMORY, exit_code=PlayerError.exit_code)
    if isinstance(error, PlayerError):
        return ErrorFacts(message=redact(str(error)), exit_code=error.exit_code)
    message = f"an unexpected {type(error).__name__} ended the run"
    return ErrorFacts(message=message, exit_code=PlayerError.exit_code)


def summarise(report: Report) -> str:
    """Return the line that is printed at the end of a run."""
    frames = report["frames"]
    parts = [
        f"{frames['presented']} frame{'' if frames['presented'] == 1 else 's'} presented",
        f"{frames['dropped']} dropped",
    ]
    if frames["damaged"]:
        parts.append(f"{frames['damaged']} damaged")
    if withheld := report["policy"]["frames_withheld"]:
        parts.append(f"{withheld} blanked by the licence")
    if downscaled := report["policy"]["frames_downscaled"]:
        parts.append(f"{downscaled} downscaled")
    if stalls := report["stalls"]["count"]:
        parts.append(f"{stalls} stall{'s' * (stalls > 1)} of {report['stalls']['seconds']:.1f} s")
    if report["frames_per_second"]:
        parts.append(f"{report['frames_per_second']:.1f} a second")
    if report["forensic_mark"]:
        parts.append(f"marked as session {report['session']}")
    if report["decoder"]["isolated"]:
        restarts = report["decoder"]["restarts"]
        parts.append("decoder isolated" + f" and restarted {restarts} time(s)" * bool(restarts))
    if report["device_losses"]:
        parts.append(f"device lost and rebuilt {report['device_losses']} time(s)")
    return f"protection {report['protection']}: {', '.join(parts)}"
