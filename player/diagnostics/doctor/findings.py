"""`pplay doctor`: what each device and surface offers, and the level that playback would get."""

from typing import Any

from player.diagnostics.doctor.remedies import remedies, warnings
from player.errors import DeviceError, Notify
from player.gpu.settings import GpuOptions


def diagnose(options: GpuOptions, notify: Notify) -> dict[str, Any]:
    """The doctor's document. A machine without Vulkan gets one too, with its `problems`."""
    document: dict[str, Any] = {
        "format": 1,
        "requested": options.protection,
        "profile": options.profile,
        "outputs": {},
        "devices": [],
        "loader_errors": [],
        "problems": [],
    }
    try:
        # Even these imports fail where there is no Vulkan loader.
        from player.diagnostics.doctor.survey import survey_machine
        from player.gpu.startup.instance import loader_errors

        document["loader_errors"] = loader_errors()
        document |= survey_machine(options, notify)
    except DeviceError as error:
        document["problems"] = [str(error)]
    for device in document["devices"]:
        device["remedies"] = remedies(device)
        device["warnings"] = warnings(device)
    return document
