"""All that playback needs of the GPU: somewhere to show scenes, and the events from there."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from player.errors import DeviceError, Notify, OutputError, ProtectionError
from player.gpu.driver_quirks import window_warning
from player.gpu.output.display import FALLBACK_SIZE, DirectDisplay
from player.gpu.output.window import Window
from player.gpu.output.windowless import Windowless
from player.gpu.settings import Direct, GpuOptions, Offscreen, Output, Windowed
from player.gpu.startup.selection import DeviceSelection, UnprotectedSurfaceError
from player.gpu.startup.validation import ValidationLog
from player.model.drawlist import Rect
from player.model.frames import PictureFormat
from player.model.input_events import InputEvent
from player.model.present_feedback import FeedbackSource
from player.model.protection import Protection
from player.render import layout
from player.render.presenter import Presenter
from player.render.readback import SceneReader, read_back
from player.render.scene import Scene

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_LONGEST_WAIT = 0.5  # seconds; GLFW resumes its wait after a signal, so handlers run only then
_CLOSING_SECONDS = 0.2
_abandoned: list[VideoOutput] = []  # never freed, since a blocked present may still use them


class VideoOutput:
    """Shows scenes in a window, on a display or offscreen, at one protection level for its life.

    The window stays hidden, and notices are held back, until `reveal` or the first picture.
    The thread that made it calls every method but `wake`. `show` and `events` may block.
    """

    def __init__(self, options: GpuOptions, output: Output, *, vsync: bool, notify: Notify) -> None:
        self._log = ValidationLog(notify)
        self._window: Window | Windowless
        self._notify = notify
        self._notices: list[str] = []
        with ExitStack() as undo:
            try:
                self._selection = self._connect(options, output)
            except UnprotectedSurfaceError as error:
                self._notices.append(f"playing headless, to stay protected: {error}")
                size = FALLBACK_SIZE if isinstance(output, Direct) else output.size
                self._selection = self._connect(options, Offscreen(size))
            undo.callback(self._window.close)
            undo.callback(self._selection.close)
            self.protection = self._selection.protection
            if self._selection.reason:
                self._notices.append(f"protection is {self.protection}: {self._selection.reason}")
            took_hardware = options.protection == "auto" and self.protection is Protection.HARDWARE
            warning = window_warning(self._selection.adapter.driver_id)
            if warning and took_hardware and isinstance(self._window, Window):
                self._notices.append(f"warning: {warning}")
            self._unshown = output if isinstance(output, Windowed) else None
            self._presenter = Presenter(self._selection, self._window.size, vsync, notify)
            undo.callback(self._presenter.close)
            self.timed = self._presenter.timed
            self.present_feedback = self._presenter.log.present_feedback
            self.feedback_source: FeedbackSource = "submit"
            if vsync and self._selection.surface:
                self.feedback_source = (
                    "present-wait" if self._selection.adapter.present_wait else "acquire"
                )
            self._description = self._describe()
            if isinstance(output, Direct):
                self._window.size = self._presenter.target.size
            self._closing = undo.pop_all()

    def _connect(self, options: GpuOptions, output: Output) -> DeviceSelection:
        if isinstance(output, Offscreen):
            self._window = Windowless(output.size)
            return DeviceSelection(options, self._log)
        if isinstance(output, Direct):
            self._window = Windowless(FALLBACK_SIZE)
            return DeviceSelection(options, self._log, DirectDisplay())
        self._window = window = Window(output)
        try:
            return DeviceSelection(options, self._log, window)
        except BaseException:
            window.close()
            raise

    def _describe(self) -> dict[str, str]:
        device = self._presenter.device
        return {
            "device": device.adapter.name,
            "driver": device.adapter.driver,
            "target": "swapchain" if self._selection.surface else "offscreen",
            "queues": "split" if device.uses_split_queues else "one",
            "submit": "vkQueueSubmit2" if device.adapter.synchronization2 else "vkQueueSubmit",
            "pipelines": "flagged" if device.uses_pipeline_flags else "unflagged",
            "zeroing": "flag and clear" if device.uses_zero_initialize else "clear",
        }

    def describe(self) -> dict[str, str]:
        return dict(self._description)

    @property
    def size(self) -> tuple[int, int]:
        return self._window.size

    @property
    def scale(self) -> float:
        return self._window.scale

    @property
    def fullscreen(self) -> bool:
        return self._window.fullscreen

    @property
    def presents(self) -> int:
        """The number by which `present_feedback` will know the latest picture."""
        return self._presenter.log.latest

    @property
    def device_losses(self) -> int:
        return self._presenter.device_losses

    @property
    def validation_errors(self) -> int:
        return len(self._log.errors)

    def overlay_size(self, capture_view: bool) -> tuple[int, int]:
        return layout.overlay_size(self.size, capture_view)

    def picture_rect(self, format: PictureFormat, capture_view: bool) -> Rect:
        return layout.picture_rect(self.size, format, capture_view)

    def prepare(self, scene: Scene) -> None:
        """Optional: lets the driver compile and upload while the caller does other work."""
        self._presenter.prepare(scene, self.size)

    def reveal(self) -> None:
        while self._notices:
            self._notify(self._notices.pop(0))
        if (wanted := self._unshown) and isinstance(self._window, Window):
            self._unshown = None
            self._window.show(self._full_title(wanted.title), wanted.fullscreen)

    def set_title(self, title: str) -> None:
        if self._unshown:
            self._unshown = replace(self._unshown, title=title)
        elif isinstance(self._window, Window):
            self._window.set_title(self._full_title(title))

    def _full_title(self, title: str) -> str:
        return f"{title} [{self.protection}] - pplay"

    @property
    def has_window(self) -> bool:
        return isinstance(self._window, Window)

    def show(self, scene: Scene, not_before: float = 0.0) -> bool:
        """Draws at once, and presents no sooner than `not_before`, by `time.monotonic`.

        False if nothing could be shown, as when the window is hidden."""
        self.reveal()
        return self._presenter.show(scene, self.size, not_before)

    def flush(self) -> None:
        """Wait a moment for the present feedback that is still outstanding."""
        self._presenter.flush()

    def read_back(self, scene: Scene) -> NDArray[np.uint8]:
        """The scene as RGB rows."""
        if self.protection is not Protection.OFF:
            raise ProtectionError(
                f"at level {self.protection} the picture is in protected memory, which nothing "
                "may read back; use --protection off"
            )
        if self._presenter.is_blocked(_CLOSING_SECONDS):
            raise OutputError("the display is taking no pictures; show the window first")
        self.reveal()
        return read_back(self._presenter.device, scene, self.size)

    def read_back_for_recording(self, scene: Scene) -> NDArray[np.uint8] | None:
        """Return rows of BGRA, or None while the window is hidden. It is quick when repeated."""
        assert self.protection is Protection.OFF
        if self._presenter.is_blocked(0.0) or not all(self.size):
            return None
        device = self._presenter.device
        reader: SceneReader | None = device.cache.get(SceneReader)  # it goes with a lost device
        if reader and reader.size != self.size:
            reader.close()
        if not reader or reader.size != self.size:
            reader = device.cache[SceneReader] = SceneReader(device, self.size)
        return reader.read(scene)

    def events(self, timeout: float | None) -> list[InputEvent]:
        """Wait for input, a `wake` or the timeout. May return early with nothing."""
        wait = _LONGEST_WAIT if timeout is None else min(max(timeout, 0), _LONGEST_WAIT)
        return self._window.events(wait)

    def wake(self) -> None:
        """Ends the wait in `events`, from any thread."""
        self._window.wake()

    def set_fullscreen(self, fullscreen: bool) -> None:
        self._window.set_fullscreen(fullscreen)

    def keep_awake(self, awake: bool) -> None:
        """Keep the screen from blanking, or stop doing so. Call it several times a second."""
        self._window.keep_awake(awake)

    def set_pointer_hidden(self, hidden: bool) -> None:
        self._window.set_pointer_hidden(hidden)

    def _release(self) -> None:
        """Nothing may be destroyed under a present that has not returned."""
        if self._presenter.is_blocked(_CLOSING_SECONDS):
            self._window.disconnect()
            if self._presenter.is_blocked(_CLOSING_SECONDS):
                _abandoned.append(self)
                self._notify("a present never returned; its device stays open until the exit")
                return
        self._closing.close()

    def close(self) -> None:
        self._release()
        if self._log.errors:
            raise DeviceError(
                f"validation reported {len(self._log.errors)} errors, first "
                f"{self._log.errors[0]}; please report this with the lines above"
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        else:
            self._release()
