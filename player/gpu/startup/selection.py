"""Choosing the device and the protection level. Drawing is the same at every level."""

import re
from collections.abc import Sequence
from typing import Protocol

from player.errors import DeviceError, ProtectionError, UsageError
from player.gpu.binding import NULL, Handle, vk
from player.gpu.settings import GpuOptions
from player.gpu.startup.adapter import Adapter
from player.gpu.startup.instance import Instance
from player.gpu.startup.validation import ValidationLog
from player.model.protection import Protection

_PREFERENCE = ("discrete", "integrated", "virtual", "other", "cpu")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)


class SurfaceSource(Protocol):
    """A window, or a display driven directly."""

    exclusive: bool  # only one instance at a time can reach it

    def instance_extensions(self) -> Sequence[str]: ...

    def create_surface(self, instance: Instance, physical_device: Handle) -> Handle:
        """Returns None if this device cannot reach the display."""


class UnprotectedSurfaceError(ProtectionError):
    """The surface has no protected swapchain even under emulation, though offscreen images work."""


class DeviceList:
    """Opens one instance and lists its devices, each with its own surface if there is an output."""

    def __init__(
        self, options: GpuOptions, log: ValidationLog, source: SurfaceSource | None, emulate: bool
    ) -> None:
        extensions = source.instance_extensions() if source else ()
        self.instance = Instance(options, log, emulate=emulate, surface_extensions=extensions)
        self.adapters: list[Adapter] = []
        self.surfaces: list[Handle] = []
        try:
            for index, handle in enumerate(self.instance.physical_devices()):
                self.surfaces.append(
                    source.create_surface(self.instance, handle) if source else None
                )
                adapter = Adapter(self.instance, index, handle, self.surfaces[-1])
                if source and not self.surfaces[-1]:
                    adapter.presents = adapter.surface_protected = False
                self.adapters.append(adapter)
        except BaseException:
            self.close()
            raise

    def candidates(self, wanted: str | None) -> list[Adapter]:
        """The devices that `--device` allows, the most capable kind first."""
        if wanted is None:
            found = self.adapters
        elif wanted.isdecimal():
            found = [each for each in self.adapters if str(each.index) == wanted]
        elif _UUID.match(wanted):
            found = [each for each in self.adapters if each.identity.startswith(wanted.lower())]
        else:
            name = wanted.lower().replace("lavapipe", "llvmpipe")  # what lavapipe calls itself
            found = [each for each in self.adapters if name in each.name.lower()]
        if not found:
            devices = "; ".join(f"{each.index}: {each.name}" for each in self.adapters)
            raise UsageError(f"no device matches --device {wanted}; choose from {devices}")
        return sorted(found, key=lambda adapter: _PREFERENCE.index(adapter.kind))

    def close(self) -> None:
        while self.surfaces:
            if surface := self.surfaces.pop():
                vk.vkDestroySurfaceKHR(self.instance.handle, surface, NULL)
        self.instance.close()


def asks_for_layer(options: GpuOptions) -> bool:
    return options.protection == Protection.EMULATED or options.profile is not None


def _first_usable(adapters: Sequence[Adapter], *, protected: bool) -> Adapter | None:
    return next((each for each in adapters if not each.obstacle(protected=protected)), None)


def _obstacles(adapters: Sequence[Adapter], *, protected: bool) -> str:
    return "; ".join(f"{each.name} {each.obstacle(protected=protected)}" for each in adapters)


class DeviceSelection:
    """Chooses the physical device and the protection level, and holds them for the whole run."""

    def __init__(
        self, options: GpuOptions, log: ValidationLog, source: SurfaceSource | None = None
    ) -> None:
        self.options = options
        self.reason: str | None = None  # why `auto` did not take `hardware`
        self._wanted = options.device
        emulate = asks_for_layer(options)
        self._devices = DeviceList(options, log, source, emulate)
        try:
            if options.protection == "auto" and not emulate:
                self._emulate_unless_protected(log, source)
            self.adapter, self.protection = self._choose()
        except BaseException:
            self.close()
            raise
        self.surface: Handle = self._devices.surfaces[self.adapter.index]

    def _emulate_unless_protected(self, log: ValidationLog, source: SurfaceSource | None) -> None:
        adapters = self._devices.candidates(self._wanted)
        if adapters[0].emulated:
            self.reason = "the emulation layer was switched on from outside"
        elif not _first_usable(adapters, protected=True):
            self.reason = _obstacles(adapters, protected=True)
            if self._wanted and self._wanted.isdecimal():  # indices may differ in the next instance
                self._wanted = adapters[0].identity
            if source and source.exclusive:
                self._devices.close()
            # Otherwise the old instance stays until the new one exists, so drivers load only once.
            native, self._devices = (
                self._devices,
                DeviceList(self.options, log, source, emulate=True),
            )
            native.close()

    def _choose(self) -> tuple[Adapter, Protection]:
        adapters = self._devices.candidates(self._wanted)
        plain = _first_usable(adapters, protected=False)
        if plain is None:
            raise DeviceError(
                f"{_obstacles(adapters, protected=False)}; try --headless, or see `pplay doctor`"
            )
        if self.options.protection == Protection.OFF:
            return plain, Protection.OFF
        adapter = _first_usable(adapters, protected=True)
        if self.options.protection == Protection.HARDWARE and (plain.emulated or not adapter):
            why = _obstacles(adapters, protected=True)
            raise ProtectionError(
                "no hardware protection: "
                f"{'the emulation layer is switched on from outside' if plain.emulated else why}; "
                "use --protection emulated, or see `pplay doctor`"
            )
        if adapter is None:
            only_surface = plain.protected_memory and plain.surface_protected is False
            raise (UnprotectedSurfaceError if only_surface else ProtectionError)(
                f"{_obstacles(adapters, protected=True)}; see `pplay doctor`"
            )
        return adapter, Protection.EMULATED if adapter.emulated else Protection.HARDWARE

    def close(self) -> None:
        self._devices.close()
