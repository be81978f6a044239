"""Finds Khronos' validation layer, and collects its errors."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from player.errors import DeviceError, Notify
from player.gpu.binding import Struct, api_version, ffi, listing, struct, text, vk
from player.gpu.layer import MESSAGE_PREFIX

LAYER_NAME = "VK_LAYER_KHRONOS_validation"
# Older layers call VK_EXT_zero_initialize_device_memory an error.
_FIRST_CURRENT_VERSION = api_version(1, 4) + 315
# Debian ships a current one with Chromium, but without a manifest.
_CHROMIUM_LIBRARY = Path("/usr/lib/chromium/libVkLayer_khronos_validation.so")
EXTENSIONS = ("VK_EXT_debug_utils", "VK_EXT_validation_features")


@contextmanager
def manifest_folder() -> Iterator[Path | None]:
    """Yields a folder with the layer's manifest, or None if the loader finds one by itself."""
    layers = listing("VkLayerProperties", vk.vkEnumerateInstanceLayerProperties)
    versions = [layer.specVersion for layer in layers if text(layer.layerName) == LAYER_NAME]
    if versions and versions[0] >= _FIRST_CURRENT_VERSION:
        yield None
        return
    if not _CHROMIUM_LIBRARY.exists():
        raise DeviceError(
            "--validate needs Khronos' validation layer 1.4.315 or later; "
            "install the Vulkan SDK, or on Debian chromium-common"
        )
    import tempfile

    layer = {
        "name": LAYER_NAME,
        "type": "GLOBAL",
        "library_path": str(_CHROMIUM_LIBRARY),
        "api_version": "1.4.315",
        "implementation_version": "1",
        "description": "Khronos validation",
        "instance_extensions": [{"name": name, "spec_version": "2"} for name in EXTENSIONS],
    }
    with tempfile.TemporaryDirectory(prefix="pplay-") as folder:
        manifest = {"file_format_version": "1.2.0", "layer": layer}
        Path(folder, "validation.json").write_text(json.dumps(manifest))
        yield Path(folder)


class ValidationLog:
    """Reports each validation error and keeps its VUID, on whichever thread made the call."""

    def __init__(self, notify: Notify) -> None:
        self.errors: list[str] = []
        self._notify = notify
        self._callback = ffi.callback("PFN_vkDebugUtilsMessengerCallbackEXT", self._on_message)

    def messenger_info(self) -> Struct:
        return struct(
            "VkDebugUtilsMessengerCreateInfoEXT",
            messageSeverity=vk.VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT,
            messageType=vk.VK_DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT,
            pfnUserCallback=self._callback,
        )

    def instance_chain(self) -> list[Struct]:
        """Turns synchronization checks on, and listens while the instance is made and ended."""
        synchronization = vk.VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT
        features = struct("VkValidationFeaturesEXT", pEnabledValidationFeatures=[synchronization])
        return [features, self.messenger_info()]

    def _on_message(self, _severity: int, _kind: int, data: Any, _user: Any) -> int:
        if text(data.pMessage).startswith(MESSAGE_PREFIX):  # our layer's, which prints its own
            return 0
        rule = text(data.pMessageIdName) if data.pMessageIdName else "no VUID"
        self.errors.append(rule)
        self._notify(f"validation error: {rule}: {' '.join(text(data.pMessage).split())}")
        return 0
