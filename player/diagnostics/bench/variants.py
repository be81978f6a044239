"""The ways of setting up one physical device that are compared."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any

from player.diagnostics.bench.results.document import CONTROL
from player.diagnostics.bench.rounds import Unavailable
from player.errors import DeviceError, ProtectionError, UsageError
from player.gpu.binding import DeviceLostError
from player.gpu.experiments.gpu_clock import WatchedDevice
from player.gpu.objects.device import Device
from player.gpu.settings import GpuOptions, Techniques
from player.gpu.startup.selection import DeviceSelection, SurfaceSource
from player.gpu.startup.validation import ValidationLog
from player.model.frames import PictureFormat
from player.model.protection import Protection
from player.render.video.paths import video_path

MAIN = ("off", CONTROL, "enabled", "unflagged", "flagged")
YCBCR = ("ycbcr-off", "ycbcr")
_UNPROTECTED = ("off", CONTROL, "ycbcr-off")
# Each variant changes one thing. Queues stay single, as the layer may offer more than the driver.
_PLAIN = Techniques(split_queues=False, shares_frames=True)
_CHANGES: dict[str, dict[str, Any]] = {
    "enabled": {"protected_work": False},
    "unflagged": {"pipeline_flags": False},
    "split-queues": {"split_queues": True},
    "general-pass": {"video_path": "planes"},
    **{name: {"video_path": "ycbcr"} for name in YCBCR},
}


class Variants:
    """Makes each variant's devices.

    The physical device and the level are chosen once, so that no variant can get different ones.
    """

    def __init__(self, options: GpuOptions, log: ValidationLog) -> None:
        if options.protection == Protection.OFF:
            raise UsageError(
                "bench always measures level off, as its baseline; "
                "give the level to compare with it, or leave out --protection"
            )
        self._log = log
        self._open = ExitStack()
        self._selections: dict[str, DeviceSelection] = {}
        first = self._open.enter_context(closing(DeviceSelection(options, log)))
        self.adapter, self.protection, self.reason = first.adapter, first.protection, first.reason
        self.options = replace(options, protection=self.protection, device=self.adapter.identity)
        # The variant that matches what playback would do on this device.
        self.usual = "flagged" if self.adapter.pipeline_protected_access else "unflagged"
        self.setups: dict[str, dict[str, str]] = {}  # of those used so far

    def baselines(self, name: str) -> tuple[str, ...]:
        special = {"off": (), "flagged": ("off", "unflagged"), "ycbcr": ("ycbcr-off", self.usual)}
        return special.get(name, ("off",) if name in MAIN + _UNPROTECTED else (self.usual,))

    def selection(self, name: str, source: SurfaceSource | None = None) -> DeviceSelection:
        if obstacle := self._obstacle(name):
            raise Unavailable(obstacle)
        options = replace(self.options, techniques=replace(_PLAIN, **_CHANGES.get(name, {})))
        if name in _UNPROTECTED:  # a profile would bring the layer into the baseline
            options = replace(options, protection=Protection.OFF, profile=None)
        return DeviceSelection(options, self._log, source)

    @contextmanager
    def device(
        self, name: str, selection: DeviceSelection | None = None
    ) -> Iterator[WatchedDevice]:
        """A new device, so that no case inherits another's memory."""
        if selection is None:
            if name not in self._selections:
                self._selections[name] = self._open.enter_context(closing(self.selection(name)))
            selection = self._selections[name]
        with closing(WatchedDevice(selection)) as device:
            self.setups[name] = _describe(device)
            yield device

    def _obstacle(self, name: str) -> str | None:
        family = self.adapter.queue_family(protected=True)
        if name == "flagged" and name != self.usual:
            return "the device does not offer pipelineProtectedAccess"
        if name == "split-queues" and family and family.count == 1:
            return "the protected queue family has only one queue"
        if name == "general-pass" and self.adapter.kind != "cpu":
            return "on a GPU every variant takes the general pass"
        return None

    def close(self) -> None:
        """Closes every Vulkan instance. A later call makes the one that it needs again."""
        self._open.close()
        self._selections.clear()


@contextmanager
def refusal_as_unavailable() -> Iterator[None]:
    """Too little protected memory, or no protected swapchain, is a finding and not a failure."""
    try:
        yield
    except DeviceLostError:
        raise
    except (DeviceError, ProtectionError) as error:
        cause = str(error).rsplit("; ", 1)[0]  # the remedy is for playback
        raise Unavailable(cause) from error


def _describe(device: Device) -> dict[str, str]:
    return {
        "queues": "split" if device.uses_split_queues else "one",
        "pipelines": "flagged" if device.uses_pipeline_flags else "unflagged",
        "conversion": video_path(device, PictureFormat(1920, 1080)).replace("planes", "general"),
    }
