"""What to do about a device that lacks protection, and what to doubt in one that offers it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

_FROM_MESA = " (From Mesa's source; not seen on hardware.)"
_FIRST_RADV_WITH_PROTECTION = (26, 2)


def remedies(device: Mapping[str, Any]) -> list[str]:
    """Advice for one of the doctor's `devices`."""
    if device["through_layer"]:
        return []  # these answers are the layer's, and say nothing of the driver
    driver = _driver(device)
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


def warnings(device: Mapping[str, Any]) -> list[str]:
    if device["through_layer"] or _driver(device) != "MESA_RADV" or not _protects(device, "window"):
        return []
    return [
        "RADV claims supportsProtected for every surface, without asking the compositor. One that "
        "cannot read protected buffers may show a black or garbled window; if so, use --display "
        f"from a text console, or --headless.{_FROM_MESA}"
    ]


def _driver(device: Mapping[str, Any]) -> str:
    return str(device["driver_id"] or "").removeprefix("VK_DRIVER_ID_").removesuffix("_KHR")


def _protects(device: Mapping[str, Any], surface: str) -> bool:
    return bool(device["surfaces"].get(surface, {}).get("supportsProtected"))


def _intel(device: Mapping[str, Any]) -> Iterator[str]:
    if not device["features"]["protectedMemory"]:
        yield (
            "Intel's driver offers protected memory from Gen12 (Tiger Lake) on, and only if the "
            "kernel grants protected (PXP) contexts."
        )
        return
    if not _protects(device, "window"):
        yield (
            "This driver offers a protected swapchain only through VK_KHR_display: use --display "
            "from a text console, or --headless."
            if _protects(device, "display")
            else "No protected surface was found. Intel's driver in Mesa 24.0 and 25.0.7 has none, "
            "in a window or on a display: use --headless."
        )
    yield "A suspend ends Intel's protected session; expect the device to be lost and rebuilt."


def _radv(device: Mapping[str, Any]) -> Iterator[str]:
    mesa = re.search(r"Mesa (\d+)\.(\d+)", device["driver"])
    if not mesa or tuple(map(int, mesa.groups())) < _FIRST_RADV_WITH_PROTECTION:
        yield "RADV has protected memory from Mesa 26.2 on; install that or a later one."
    yield "RADV often needs amdgpu.tmz=1 on the kernel's command line."
