"""One drag of a slider, from press to release."""

from player.model.user_commands import Action, Command
from player.ui.controls.bar_layout import BarElement, BarLayout
from player.ui.status import Status, Viewport


class Drag:
    """Turns pointer positions into seeks or volume changes.

    It keeps the layout that it began with, because a seek can switch the demo to capture view.
    """

    def __init__(self, slider: BarElement, layout: BarLayout, x: float) -> None:
        self.slider = slider
        self.value: float | None = None  # seconds, or per cent of volume
        self._layout = layout
        self._x = x
        self._half_width = 0
        self._paused_playback = False

    def move(self, x: float, status: Status, viewport: Viewport) -> list[Command]:
        if status.capture_view:
            self._half_width = viewport.width
        if self._half_width:  # in capture view, positions restart at 0 in the right half
            x += round((self._x - x) / self._half_width) * self._half_width
        self._x = x
        share, before = self._layout.share(self.slider, x), self.value
        if self.slider is BarElement.VOLUME:
            self.value = round(100 * share)
            return [] if self.value == before else [Command(Action.SET_VOLUME, self.value)]
        if not status.seekable or status.seekable.time_at(share) == before:
            return []
        self.value = status.seekable.time_at(share)
        seek = Command(Action.SEEK_TO, self.value)
        if before is None or status.paused:
            return [seek]
        # Pause, or the video would move on from under the knob, and might even end.
        self._paused_playback = True
        return [Command(Action.SET_PAUSE, 1), seek]

    def release(self) -> list[Command]:
        return [Command(Action.SET_PAUSE, 0)] if self._paused_playback else []
