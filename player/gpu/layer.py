"""The emulation layer: its name, its settings, and the loader variables that switch it on."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from player.errors import UsageError
from player.host.built import built_path

LAYER_NAME = "VK_LAYER_PPLAY_protected_emulation"
NAME_PREFIX = "VK_LAYER_PPLAY_"  # shared with its implicit manifests
LIBRARY_NAME = "libVkLayer_pplay.so"
MESSAGE_PREFIX = "pplay layer: "  # of what it prints, and tells debug messengers

PROFILE_VARIABLE = "PPLAY_LAYER_PROFILE"
FAULTS_VARIABLE = "PPLAY_LAYER_FAULTS"
DELAY_VARIABLE = "PPLAY_LAYER_SUBMIT_DELAY_US"
LOG_VARIABLE = "PPLAY_LAYER_LOG"

PROFILES = {
    "everything": "every feature, and two protected-capable queues (the default)",
    "no-pipeline-flags": "no VK_EXT_pipeline_protected_access",
    "no-zero-init": "no VK_EXT_zero_initialize_device_memory",
    "no-protected-surface": "no surface supports protected swapchains",
    "vulkan-1.1": "Vulkan 1.1, without synchronization2 and other later extensions",
    "one-queue": "one queue in each family",
    "no-fault": "protectedNoFault: forbidden accesses are valid, and have no effect",
    "radv-memory": "several memory types, protected and plain ones offered to every resource",
    "small-heap": "a protected heap of 64 MiB",
    "capture": "protected swapchains show black, as a screen grab of real hardware would",
}

FAULTS = {
    "device-lost": "a protected submit loses the device",
    "out-of-memory": "an allocation fails",
    "out-of-date": "an acquire or a present, in turn, finds the swapchain out of date",
    "suboptimal": "an acquire or a present, in turn, finds the swapchain suboptimal",
    "drop-protected-work": "a protected batch signals, but does none of its work",
    "corrupt-protected-work": "a protected copy to an image, or a scissor, loses its last row",
}

_LARGEST_COUNT = 2**32 - 1


def layer_folder() -> Path:
    """The folder that holds the layer and its manifest."""
    return built_path("layer")


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def check_profiles(text: str) -> str:
    """Return a comma-separated list of profiles as it is, or raise UsageError."""
    for name in _words(text):
        if name not in PROFILES:
            raise UsageError(f"there is no profile {name!r}; choose from {', '.join(PROFILES)}")
    return text


def check_faults(text: str) -> str:
    """Return a comma-separated list of KIND:EVERY[:TIMES] as it is, or raise UsageError."""
    unused = set(FAULTS)
    for word in _words(text):
        kind, *counts = word.split(":")
        valid = [
            n for n in counts if re.fullmatch("[0-9]{1,10}", n) and 0 < int(n) <= _LARGEST_COUNT
        ]
        if kind not in unused or valid != counts or len(counts) not in (1, 2):
            raise UsageError(
                f"cannot use the fault {word!r}; write KIND:EVERY[:TIMES] with numbers from 1, "
                f"once for each of {', '.join(FAULTS)}"
            )
        unused.remove(kind)
    return text


def setting_variable(assignment: str) -> tuple[str, str]:
    """The variable and value for KEY=VALUE. The layer itself judges the value."""
    import json

    manifest = json.loads((layer_folder() / "VkLayer_pplay.json").read_text("utf-8"))
    variables = {each["key"]: each["env"] for each in manifest["layer"]["features"]["settings"]}
    key, _, value = assignment.partition("=")
    if key not in variables or not value:
        raise UsageError(
            f"cannot use the setting {assignment!r}; "
            f"write KEY=VALUE with one of {', '.join(variables)}"
        )
    return variables[key], value


def _layer_search_path(environment: Mapping[str, str]) -> list[str]:
    """Where the loader would look for explicit layers, in its order."""
    if environment.get("VK_LAYER_PATH"):
        return environment["VK_LAYER_PATH"].split(os.pathsep)
    home = environment.get("HOME", "")
    roots = [
        environment.get("XDG_CONFIG_HOME") or f"{home}/.config",
        environment.get("XDG_CONFIG_DIRS") or "/etc/xdg",
        "/etc",
        environment.get("XDG_DATA_HOME") or f"{home}/.local/share",
        environment.get("XDG_DATA_DIRS") or "/usr/local/share:/usr/share",
    ]
    usual = [f"{root}/vulkan/explicit_layer.d" for root in ":".join(roots).split(":") if root]
    return [*environment.get("VK_ADD_LAYER_PATH", "").split(os.pathsep), *usual]


def _ending_with(last: str, items: list[str]) -> str:
    return os.pathsep.join([*(item for item in items if item and item != last), last])


def _announcing_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """Variables that make the loader list the layer's instance extensions.

    The loader lists them only for an implicit layer, but an implicit layer would lie above the
    validation layer. So a second, implicit manifest with no code declares the extensions.
    """
    name, folder = "VK_IMPLICIT_LAYER_PATH", layer_folder() / "vulkan/implicit_layer.d"
    if not environment.get(name):  # older loaders lack it, and it hides the usual folders
        name, folder = "XDG_CONFIG_DIRS", layer_folder()
    others = (environment.get(name) or "/etc/xdg").split(os.pathsep)
    return {
        name: _ending_with(str(folder), others),
        "PPLAY_LAYER_ANNOUNCE": "1",
        "PPLAY_LAYER_DISABLE": "1",  # an installed copy's implicit manifest
        # A loader that is older than VK_EXT_layer_settings would refuse it.
        "VK_LOADER_DISABLE_INST_EXT_FILTER": "1",
    }


def loader_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """Variables that enable the layer below those that `environment` already enables.

    Some loaders order layers by VK_INSTANCE_LAYERS and some by folder, so it comes last in both.
    """
    path = {
        "VK_LAYER_PATH": _ending_with(str(layer_folder()), _layer_search_path(environment)),
        **_announcing_variables(environment),
    }
    # Layers enabled by pattern go below those enabled by name.
    if patterns := environment.get("VK_LOADER_LAYERS_ENABLE"):
        return {**path, "VK_LOADER_LAYERS_ENABLE": f"{patterns},{LAYER_NAME}"}
    enabled = environment.get("VK_INSTANCE_LAYERS", "").split(os.pathsep)
    return {**path, "VK_INSTANCE_LAYERS": _ending_with(LAYER_NAME, enabled)}
