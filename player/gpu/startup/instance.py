"""A Vulkan instance, with the emulation and validation layers in the order asked for."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from player.errors import DeviceError
from player.gpu import layer
from player.gpu.binding import (
    NULL,
    Handle,
    api_version,
    chain,
    check,
    create,
    ffi,
    listing,
    struct,
    text,
    vk,
)
from player.gpu.settings import GpuOptions
from player.gpu.startup import validation
from player.gpu.startup.environment import loader_turn

_HIGHEST_API_VERSION = api_version(1, 4)  # where pipelineProtectedAccess needs no extension
NO_DRIVER = "no Vulkan driver was found; install your GPU's, or mesa-vulkan-drivers for lavapipe"
_SURFACE_QUERIES = ("VK_KHR_get_surface_capabilities2", "VK_KHR_surface_protected_capabilities")


def instance_extensions(layer_name: str | None = None) -> set[str]:
    name = layer_name.encode() if layer_name else NULL
    with loader_turn():
        found = listing("VkExtensionProperties", vk.vkEnumerateInstanceExtensionProperties, name)
    return {text(extension.extensionName) for extension in found}


def loader_errors() -> list[str]:
    """The loader's reasons for skipping drivers, which it tells only to a debug messenger."""
    errors: dict[str, None] = {}

    def on_message(_severity: int, _kind: int, data: Handle, _user: Handle) -> int:
        errors[" ".join(text(data.pMessage).split())] = None
        return 0

    messenger = struct(
        "VkDebugUtilsMessengerCreateInfoEXT",
        messageSeverity=vk.VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT,
        messageType=vk.VK_DEBUG_UTILS_MESSAGE_TYPE_GENERAL_BIT_EXT,
        pfnUserCallback=ffi.callback("PFN_vkDebugUtilsMessengerCallbackEXT", on_message),
    )
    info = struct(
        "VkInstanceCreateInfo", pNext=messenger, ppEnabledExtensionNames=["VK_EXT_debug_utils"]
    )
    instance = ffi.new("VkInstance*")
    if vk.vkCreateInstance(info, NULL, instance) == vk.VK_SUCCESS:
        vk.vkDestroyInstance(instance[0], NULL)
    return list(errors)


def _search_path(folders: Sequence[Path]) -> dict[str, str]:
    # The loader ignores VK_ADD_LAYER_PATH when VK_LAYER_PATH is set.
    name = "VK_LAYER_PATH" if "VK_LAYER_PATH" in os.environ else "VK_ADD_LAYER_PATH"
    paths = [*map(str, folders), os.environ.get(name, "")]
    return {name: os.pathsep.join(filter(None, paths))} if folders else {}


class Instance:
    """Creates a VkInstance with the layers that the options ask for, and destroys it on `close`."""

    def __init__(
        self,
        options: GpuOptions,
        log: validation.ValidationLog,
        *,
        emulate: bool,
        surface_extensions: Sequence[str] = (),
    ) -> None:
        self.emulates = emulate
        self._messenger = None
        with loader_turn() as set_variable, ExitStack() as settings:
            layers: dict[str, Path | None] = {}  # the first is nearest to the application
            if emulate:
                layers[layer.LAYER_NAME] = layer.layer_folder()
            if options.validation:
                validator = {
                    validation.LAYER_NAME: settings.enter_context(validation.manifest_folder())
                }
                layers = validator | layers if options.validation == "above" else layers | validator
            folders = [folder for folder in layers.values() if folder]
            variables = _search_path(folders)
            if options.profile is not None:
                variables[layer.PROFILE_VARIABLE] = options.profile
            for name, value in variables.items():
                set_variable(name, value)
            self.extensions = self._choose_extensions(list(layers), surface_extensions)
            if options.validation:
                self.extensions |= set(validation.EXTENSIONS)
            self.handle = self._create(list(layers), log if options.validation else None)
        if options.validation:
            self._messenger = create(
                "VkDebugUtilsMessengerEXT",
                self.function("vkCreateDebugUtilsMessengerEXT"),
                self.handle,
                log.messenger_info(),
            )

    @staticmethod
    def _choose_extensions(layers: Sequence[str], for_surface: Sequence[str]) -> set[str]:
        offered = instance_extensions().union(*map(instance_extensions, layers))
        if missing := set(for_surface) - offered:
            raise DeviceError(
                f"no Vulkan driver here offers {', '.join(sorted(missing))}; "
                "install one that does, or use --headless"
            )
        optional = {"VK_EXT_debug_utils", *(_SURFACE_QUERIES if for_surface else ())}
        return {*for_surface, *(optional & offered)}

    def _create(self, layers: list[str], log: validation.ValidationLog | None) -> Handle:
        info = struct(
            "VkInstanceCreateInfo",
            pNext=chain(log.instance_chain() if log else []),
            pApplicationInfo=struct(
                "VkApplicationInfo", pApplicationName="pplay", apiVersion=_HIGHEST_API_VERSION
            ),
            ppEnabledLayerNames=layers,
            ppEnabledExtensionNames=sorted(self.extensions),
        )
        handle = ffi.new("VkInstance*")
        result = vk.vkCreateInstance(info, NULL, handle)
        if result == vk.VK_ERROR_INCOMPATIBLE_DRIVER:
            raise DeviceError(NO_DRIVER)
        check(result, f"starting Vulkan with {' and '.join(layers) or 'no layers'}")
        return handle[0]

    def function(self, name: str) -> Any:
        """Looks up an extension's function, since the loader does not export those."""
        return ffi.cast(f"PFN_{name}", vk.vkGetInstanceProcAddr(self.handle, name.encode()))

    def physical_devices(self) -> list[Handle]:
        try:
            devices = listing("VkPhysicalDevice", vk.vkEnumeratePhysicalDevices, self.handle)
        except DeviceError as error:  # the loader's answer when no driver finds its hardware
            raise DeviceError(NO_DRIVER) from error
        if not devices:
            raise DeviceError(NO_DRIVER)
        return devices

    def close(self) -> None:
        """Destroys the instance. A second call does nothing."""
        if self._messenger:
            self.function("vkDestroyDebugUtilsMessengerEXT")(self.handle, self._messenger, NULL)
        if self.handle:
            vk.vkDestroyInstance(self.handle, NULL)
        self.handle = self._messenger = None
