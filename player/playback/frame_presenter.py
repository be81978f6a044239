"""Puts frames on the screen, and tells the pacer and the report what became of each."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from player.host.timing import Now
from player.model.events import Emit, Event, EventKind, discard
from player.model.frames import VideoFrame
from player.model.present_feedback import PresentFeedback
from player.playback.composer import SceneComposer
from player.playback.report.meter import Meter
from player.playback.time.transport import Transport

_RETRY_SECONDS = 0.1  # while the window is hidden
_REPEATS = 14  # pictures presented again, to measure the refresh
_OPENING_SECONDS = 0.4  # the most that measuring may hold up playback


class _SentFrame(NamedTuple):
    number: int
    time: float
    turn: float
    due_at: float | None
    continues: bool  # no pause, seek or stall came before it


class FramePresenter:
    """Presents each frame in its slot, and matches the display's feedback to the frames sent.

    It belongs to the main thread. `show` can block until the frame's slot comes.
    """

    def __init__(
        self,
        composer: SceneComposer,
        transport: Transport,
        meter: Meter,
        now: Now,
        emit: Emit = discard,
    ) -> None:
        self.retry_in: float | None = None  # set while something is waiting to be shown
        self._composer = composer
        self._screen = composer.screen
        self._transport = transport
        self._pacer = transport.pacer
        self._meter = meter
        self._now, self._emit = now, emit
        self._has_timeline = self._screen.timed.on_stage is not None
        self._sent: deque[_SentFrame] = deque(maxlen=256)
        self._unshown = False  # the transport's frame has not been presented
        self._hidden_since: float | None = None
        self._dropped = 0
        self._turn = 0.0
        self._last_refresh: int | None = None
        self._repeats, self._measure_at, self._measure_pause = 0, 0.0, 1.0
        meter.feedback_source = self._screen.feedback_source

    def show(self, frame: VideoFrame, is_new: bool) -> bool:
        """Present the frame or a changed overlay. True if this first showed the frame."""
        self._take_feedback()
        if is_new:
            self._transport.dropped += self._unshown
            self._unshown = True
        # A change to the overlay must not take the refresh that the next frame needs.
        self.retry_in = None if is_new else self._pacer.busy_for() or None
        due_at = self._transport.due_at if is_new else None
        if self.retry_in or not self._present(frame, due_at is not None):
            return False
        if not self._unshown:
            self._meter.redraws += 1
            return False
        self._unshown = False
        self._meter.count_frame(self._now(), self._screen.timed.seconds)
        self._follow(frame, due_at)
        if self._screen.feedback_source == "present-wait" and not self._pacer.grid.period:
            self._measure_refresh()
        return True

    def _present(self, frame: VideoFrame, is_timed: bool) -> bool:
        composer, timed, now = self._composer, self._screen.timed, self._now()
        timed.restart()
        with timed("layout"):
            changed = composer.compose(frame, now)
            composer.update_pointer(now)
        if not changed and not self._unshown:
            return False
        self._turn = self._pacer.reserve_slot(is_timed)
        scene = replace(composer.scene, upcoming=self._transport.upcoming)
        # While the picture is blanked, a new frame counts as shown although nothing is drawn.
        if changed and not self._screen.show(scene, not_before=self._turn):
            composer.damage()
            self.retry_in = _RETRY_SECONDS
            self._hidden_since = self._hidden_since or now
            return False
        self._note_visible()
        return True

    def _note_visible(self) -> None:
        if self._hidden_since:
            self._emit(Event(EventKind.WINDOW_HIDDEN, since=self._hidden_since))
            self._hidden_since = None

    def _follow(self, frame: VideoFrame, due_at: float | None) -> None:
        transport, continues = self._transport, False
        skipped, self._dropped = transport.dropped - self._dropped, transport.dropped
        if skipped:
            details = {"frames": skipped, "before": frame.time}
            self._emit(Event(EventKind.FRAMES_DROPPED, details=details))
        if due_at is not None:
            continues = self._pacer.note_frame(frame, skipped)
        elif not self._has_timeline:
            return
        sent = _SentFrame(self._screen.presents, frame.time, self._turn, due_at, continues)
        if self._screen.feedback_source == "submit" or self._composer.scene.frame is None:
            self._account(sent, PresentFeedback(sent.number, self._now()), None)
        else:
            self._sent.append(sent)

    def _measure_refresh(self) -> None:
        """Measure the display's refresh period, which shows only while presents are queueing.

        The first frame is presented many times before the clock starts. If that gives no period,
        or the period changes, some later frames are presented twice.
        """
        began = self._now()
        if not self._repeats and began >= self._measure_at:
            self._repeats, self._measure_at = _REPEATS, began + self._measure_pause
            self._measure_pause *= 2  # some outputs have no refresh to find
        is_first = self._meter.presented == 1
        while self._repeats and self._screen.show(self._composer.scene):
            self._repeats -= 1
            self._meter.redraws += 1
            self._take_feedback()
            if not is_first or self._now() - began > _OPENING_SECONDS:
                break
        if is_first:
            self._screen.flush()
            self._take_feedback()

    def _take_feedback(self) -> None:
        sent, present_feedback, grid = self._sent, self._screen.present_feedback, self._pacer.grid
        while present_feedback:
            feedback = present_feedback.popleft()
            refresh = grid.add(feedback) if self._screen.feedback_source == "present-wait" else None
            while sent and sent[0].number <= feedback.number:
                if (frame := sent.popleft()).number == feedback.number:
                    self._account(frame, feedback, refresh)

    def _account(self, frame: _SentFrame, feedback: PresentFeedback, refresh: int | None) -> None:
        previous, self._last_refresh = self._last_refresh, refresh
        late_ms = None
        if frame.due_at is not None:
            late_ms = round((feedback.at - frame.due_at) * 1000, 3)
            self._meter.lateness.add(max(feedback.at - frame.due_at, 0.0))
            self._pacer.note_latency(frame.turn, feedback, refresh)
        if refresh is not None:
            self._meter.refresh_period = self._pacer.grid.period
            if previous is not None and frame.continues:
                self._meter.holds[refresh - previous] += 1
        if self._has_timeline:
            details = {"present": frame.number, "late_ms": late_ms}
            self._emit(
                Event(EventKind.FRAME_SHOWN, time=frame.time, details=details, at=feedback.at)
            )

    def finish(self) -> None:
        """Wait for the feedback on the last frames, so that the report counts them."""
        if self._sent:
            self._screen.flush()
        self._take_feedback()
        self._transport.dropped += self._unshown
        self._note_visible()
