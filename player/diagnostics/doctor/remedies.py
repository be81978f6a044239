"""Advice for a device that lacks protection, and warnings about one that offers it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from player.gpu.driver_quirks import window_warning

_Facts = Mapping[str, Any]

_FROM_MESA = " (From Mesa's source; not seen on hardware.)"
_FIRST_RADV_WITH_PROTECTION = (26, 2)
# RADV offers TMZ on GFX10 or later, and on Vega10. These are the chips that this leaves out, as
# RADV writes them in a device's name. Every chip still to come is newer, so the list is complete.
_RADV_WITHOUT_TMZ = re.compile(
    r"RADV\S* (TAHITI|PITCAIRN|VERDE|OLAND|HAINAN|BONAIRE|KAVERI|KABINI|HAWAII|TONGA|ICELAND"
    r"|CARRIZO|FIJI|STONEY|POLARIS1[012]|VEGA(M|12|20)|RAVEN2?|RENOIR"
    r"|MI[12]00|ARCTURUS|ALDEBARAN|GFX9\w+)\b"
)


def remedies(device: _Facts) -> list[str]:
    """Advice for one entry of the doctor's `devices`."""
    if device["through_layer"]:
        return []  # these answers are the layer's, and say nothing of the driver
    driver = str(device["driver_id"] or "").removeprefix("VK_DRIVER_ID_").removesuffix("_KHR")
    if driver == "INTEL_OPEN_SOURCE_MESA":
        return [advice + _FROM_MESA for advice in _intel(device)]
    if device["features"]["protectedMemory"]:
        return []
    if driver == "MESA_RADV":
        return [advice + _FROM_MESA for advice in _radv(device)]
    if driver in ("NVIDIA_PROPRIETARY", "MESA_NVK"):
        basis = _FROM_MESA if driver == "MESA_NVK" else " (Not seen on hardware.)"
        return [f"NVIDIA's desktop drivers have no protected memory; use another GPU.{basis}"]
    if device["type"] == "cpu":
        return ["A software renderer has no memory to protect; level hardware needs a GPU."]
    return []


def warnings(device: _Facts) -> list[str]:
    if device["through_layer"] or not _surface_protection(device, "window"):
        return []
    warning = window_warning(device["driver_id"])
    return [f"{warning}.{_FROM_MESA}"] if warning else []


def _surface_protection(device: _Facts, name: str) -> bool | None:
    """That surface's supportsProtected, or None if the device could not present to one."""
    surface = device["surfaces"].get(name)
    if surface is None or surface.get("queue_families") == []:
        return None
    return bool(surface["supportsProtected"])


def _intel(device: _Facts) -> Iterator[str]:
    if not device["features"]["protectedMemory"]:
        yield (
            "Intel's driver offers protected memory from Gen12 (Tiger Lake) on, and only if the "
            "kernel grants protected (PXP) contexts."
        )
        return
    window, display = (_surface_protection(device, name) for name in ("window", "display"))
    if display and not window:
        yield "For a protected swapchain on this driver, use --display from a text console."
    elif display is False and not window:
        yield "This driver offers no protected swapchain on the display; use --headless."
    elif window is False:
        yield (
            "This driver offers no protected swapchain in a window; use --headless, or run the "
            "doctor from a text console to learn whether --display has one."
        )
    yield "A suspend ends Intel's protected session; expect the device to be lost and rebuilt."


def _radv(device: _Facts) -> Iterator[str]:
    if chip := _RADV_WITHOUT_TMZ.search(device.get("name", "")):
        yield (
            "RADV offers protected memory only on GFX10 (Navi) or later and on Vega10, so no "
            f"setting gives it on {chip[1]}; use another GPU, or --protection emulated."
        )
        return
    mesa = re.search(r"Mesa (\d+)\.(\d+)", device["driver"])
    if not mesa or tuple(map(int, mesa.groups())) < _FIRST_RADV_WITH_PROTECTION:
        yield "RADV has protected memory from Mesa 26.2 on; install that or a later one."
    yield "The kernel must have TMZ on; add amdgpu.tmz=1 to its command line."
