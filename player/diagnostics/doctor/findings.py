"""`pplay doctor`: what each device and surface offers, and the level that playback would get."""

from typing import Any

from player.diagnostics.doctor.remedies import remedies, warnings
from player.errors import DeviceError, Notify, PlayerError
from player.gpu.settings import GpuOptions
from player.model.events import discard


def diagnose(options: GpuOptions, notify: Notify) -> dict[str, Any]:
    """The doctor's document. A machine without Vulkan gets one too, with its `problems`."""
    document: dict[str, Any] = {
        "format": 1,
        "requested": options.protection,
        "profile": options.profile,
        "outputs": {},
        "devices": [],
        "isolation": None,
        "loader_errors": [],
        "problems": [],
    }
    try:
        # Even these imports fail where there is no Vulkan loader.
        from player.diagnostics.doctor.survey import survey_machine
        from player.gpu.startup.instance import loader_errors

        document["loader_errors"] = loader_errors()
        document |= survey_machine(options, notify)
        document["isolation"] = _isolation(options)
    except DeviceError as error:
        document["problems"] = [str(error)]
    for device in document["devices"]:
        device["remedies"] = remedies(device)
        device["warnings"] = warnings(device)
    return document


def _isolation(options: GpuOptions) -> dict[str, Any]:
    """Starts a decoder process, as `--isolate --headless` would."""
    from player.isolation.messages import DeviceChoice
    from player.isolation.supervisor import SANDBOX, Supervisor

    choice = DeviceChoice(options.protection, options.device, None, options.profile)
    with Supervisor(choice, (), (), discard) as supervisor:
        try:
            ready = supervisor.process().ready
        except PlayerError as error:
            return {"available": False, "reason": str(error).rpartition("; ")[0]}
    assert ready
    return {
        "available": True,
        "reason": None,
        "sandbox": supervisor.sandbox,
        "missing": [name for name in SANDBOX if name not in supervisor.sandbox],
        "handles": "dma-buf" if ready.uses_dma_buf else "opaque-fd",
        "synchronization": "sync-file" if ready.uses_sync_files else "fence",
    }
