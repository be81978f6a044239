"""Queries the drivers. Each level is chosen by the same code that playback uses."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from player.errors import DeviceError, Notify, ProtectionError
from player.gpu import layer
from player.gpu.binding import version_text
from player.gpu.objects.device import Device
from player.gpu.output.display import DirectDisplay
from player.gpu.output.window import Window
from player.gpu.settings import GpuOptions, Windowed
from player.gpu.startup import adapter as offered
from player.gpu.startup import validation
from player.gpu.startup.adapter import Adapter
from player.gpu.startup.instance import instance_extensions
from player.gpu.startup.protected_formats import protected_buffer_handles, protected_formats
from player.gpu.startup.selection import (
    DeviceList,
    DeviceSelection,
    SurfaceSource,
    UnprotectedSurfaceError,
    asks_for_layer,
)
from player.gpu.startup.validation import ValidationLog

_Facts = dict[str, Any]
_Opener = Callable[[], AbstractContextManager[SurfaceSource | None]]
_SEE_DOCTOR = re.compile(r"(; |, or )(see )?`pplay doctor`.*")  # useless in the doctor itself


@contextmanager
def _direct_display() -> Iterator[SurfaceSource]:
    if "VK_KHR_display" not in instance_extensions():
        raise DeviceError("no driver here offers VK_KHR_display")
    yield DirectDisplay()


_OUTPUTS: dict[str, _Opener] = {
    "window": lambda: closing(Window(Windowed("pplay", (64, 64)))),  # never shown
    "display": _direct_display,
    "headless": nullcontext,
}


def survey_machine(options: GpuOptions, notify: Notify) -> _Facts:
    log = ValidationLog(notify)
    outputs = {}
    with _survey(options, log, None) as machine:
        wanted = sorted(machine.candidates(options.device), key=lambda each: each.index)
        devices = [(each.identity, _describe(each, options)) for each in wanted]
    if options.device and options.device.isdecimal():
        options = replace(options, device=devices[0][0])
    for name, opener in _OUTPUTS.items():
        try:
            # One instance at a time, since a second may find the display taken.
            with opener() as source:
                with _survey(options, log, source) as survey:
                    surfaces = {each.identity: _surface(each) for each in survey.adapters}
                outputs[name] = _choice(options, log, source)
                for identity, device in devices:
                    if identity in surfaces:
                        alone = replace(options, device=identity)
                        device["outputs"][name] = _choice(alone, log, source)
                        if source:
                            device["surfaces"][name] = surfaces[identity]
        except DeviceError as error:
            outputs[name] = _no_choice(str(error))
    problems = [f"validation reported {rule}" for rule in sorted(set(log.errors))]
    return {"outputs": outputs, "devices": [device for _, device in devices], "problems": problems}


def _survey(
    options: GpuOptions, log: ValidationLog, source: SurfaceSource | None
) -> AbstractContextManager[DeviceList]:
    """The driver's own answers, unless the layer was asked for."""
    return closing(DeviceList(options, log, source, emulate=asks_for_layer(options)))


def _no_choice(reason: str) -> _Facts:
    return {"protection": None, "device": None, "reason": _SEE_DOCTOR.sub("", reason)}


def _choice(options: GpuOptions, log: ValidationLog, source: SurfaceSource | None) -> _Facts:
    try:
        with closing(DeviceSelection(options, log, source)) as selection:
            Device(selection).close()  # a driver may offer what it then cannot give
            return {
                "protection": selection.protection.value,
                "device": selection.adapter.name,
                "reason": selection.reason or _plain_reason(selection),
            }
    except UnprotectedSurfaceError as error:
        return _no_choice(f"playback would go headless, to stay protected: {error}")
    except (DeviceError, ProtectionError) as error:
        return _no_choice(str(error))


def _plain_reason(selection: DeviceSelection) -> str:
    options = selection.options
    if options.protection != "auto":
        return f"--protection {options.protection} asks for it"
    if options.profile is not None:
        return "--profile switches the emulation layer on"
    swapchain = ", and a protected swapchain on this surface" if selection.surface else ""
    return f"the driver offers protectedMemory and a protected graphics queue{swapchain}"


def _describe(adapter: Adapter, options: GpuOptions) -> _Facts:
    ours = (layer.NAME_PREFIX, *([validation.LAYER_NAME] if options.validation else []))
    extensions = (
        offered.PIPELINE_ACCESS_EXTENSION,
        offered.ZERO_INITIALIZE_EXTENSION,
        offered.SYNCHRONIZATION2_EXTENSION,
        offered.SWAPCHAIN_EXTENSION,
        *offered.PRESENT_WAIT_EXTENSIONS,
    )
    return {
        "index": adapter.index,
        "name": adapter.name,
        "uuid": adapter.uuid,
        "type": adapter.kind,
        "driver": adapter.driver,
        "driver_id": adapter.driver_id,
        "vulkan": version_text(adapter.api_version),
        "through_layer": adapter.emulated,
        "other_layers": [name for name in adapter.layers if not name.startswith(ours)],
        "features": {
            "protectedMemory": adapter.protected_memory,
            "protectedNoFault": adapter.protected_no_fault,
            "pipelineProtectedAccess": adapter.pipeline_protected_access,
            "zeroInitializeDeviceMemory": adapter.zero_initialize,
            "synchronization2": adapter.synchronization2,
            "presentWait": adapter.present_wait,
            "samplerYcbcrConversion": adapter.ycbcr_conversion,
        },
        "extensions": {name: name in adapter.extensions for name in extensions},
        "queue_families": [
            _fields(family, "index count graphics compute protected")
            for family in adapter.queue_families
        ],
        "memory_types": [
            _fields(kind, "index heap heap_size device_local host_visible host_coherent protected")
            for kind in adapter.memory_types
        ],
        "protected_formats": protected_formats(adapter),
        "protected_buffers": protected_buffer_handles(adapter),
        "surfaces": {},
        "outputs": {},
    }


def _fields(record: Any, names: str) -> _Facts:
    """Named one by one, so that a new field does not become public by accident."""
    return {name: getattr(record, name) for name in names.split()}


def _surface(adapter: Adapter) -> _Facts:
    families = adapter.queue_families if adapter.presents else []
    return {
        "queue_families": [family.index for family in families if family.presents],
        "supportsProtected": bool(adapter.surface_protected),
    }
