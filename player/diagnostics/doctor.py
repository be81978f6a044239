"""`pplay doctor`: what each device and surface offers, and the level that playback would get."""

from typing import Any

from player.diagnostics.doctor_remedies import NO_DEVICE_REMEDY, remedies
from player.errors import DeviceError, Notify
from player.gpu.options import GpuOptions


def examine(options: GpuOptions, notify: Notify) -> dict[str, Any]:
    """The doctor's document. A machine without Vulkan gets one too, with its `problems`."""
    document: dict[str, Any] = {
        "format": 1,
        "requested": options.protection,
        "profile": options.profile,
        "outputs": {},
        "devices": [],
        "problems": [],
    }
    try:
        # Even this import fails where there is no Vulkan loader.
        from player.diagnostics.doctor_survey import survey_machine

        document |= survey_machine(options, notify)
    except DeviceError as error:
        document["problems"] = [str(error), NO_DEVICE_REMEDY]
    for device in document["devices"]:
        device["remedies"] = remedies(device)
    return document
