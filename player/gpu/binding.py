"""Thin helpers over the `vulkan` package's raw cffi binding.

A struct made here keeps alive whatever it points to, and a failed call raises. The package's own
wrappers are not used, since they are ten times slower and free nested arrays too early.
"""

import os
import re
from collections.abc import Callable, Sequence
from functools import cache
from importlib.machinery import SourceFileLoader
from importlib.util import find_spec
from types import ModuleType
from typing import Any, TypeAlias

from player.errors import DeviceError


def _declarations() -> Any:
    """Loads only the package's `ffi`. Importing the package would spend 20 ms on its wrappers."""
    package = find_spec("vulkan")
    assert package is not None and package.origin is not None
    file = os.path.join(os.path.dirname(package.origin), "_vulkancache.py")
    module = ModuleType("vulkan_declarations")
    SourceFileLoader(module.__name__, file).exec_module(module)
    return module.ffi


ffi: Any = _declarations()
try:
    vk: Any = ffi.dlopen("libvulkan.so.1")
except OSError as error:
    raise DeviceError(
        "no Vulkan loader is installed; install libvulkan1 and mesa-vulkan-drivers"
    ) from error
NULL = ffi.NULL

Handle: TypeAlias = Any
Struct: TypeAlias = Any

# VK_EXT_zero_initialize_device_memory is newer than the binding.
MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT = 0x8
IMAGE_LAYOUT_ZERO_INITIALIZED = 1000620000
_STRUCTURE_TYPE_ZERO_INITIALIZE_FEATURES = 1000620000

FOREVER = 2**64 - 1
DISPLAY_GONE = "the display went away; start again, or use --headless"


class DeviceLostError(DeviceError):
    """The logical device is gone. A new one may work."""


class OutOfDeviceMemoryError(DeviceError):
    """A heap is full. A caller that knows which one raises a more exact error in its place."""


def api_version(major: int, minor: int) -> int:
    return major << 22 | minor << 12


def version_text(version: int) -> str:
    return f"{version >> 22 & 0x7F}.{version >> 12 & 0x3FF}.{version & 0xFFF}"


def text(characters: Any) -> str:
    return str(ffi.string(characters).decode(errors="replace"))


@cache
def type_constant(family: str, name: str) -> int:
    """For `OBJECT` and `ImageView`, the value of VK_OBJECT_TYPE_IMAGE_VIEW."""
    words = re.findall(r"[A-Z][a-z]+|[A-Z]+(?![a-z])|\d+", name)
    return int(getattr(vk, f"VK_{family}_TYPE_{'_'.join(words).upper()}"))


@cache
def _layout(name: str) -> tuple[int | None, dict[str, tuple[Any, str | None]]]:
    """A struct's sType, and each field's type with the name of the count before it."""
    fields: dict[str, tuple[Any, str | None]] = {}
    previous = ""
    for field, description in ffi.typeof(name).fields:
        fields[field] = description.type, previous if previous.endswith("Count") else None
        previous = field
    if "sType" not in fields:
        return None, fields
    return type_constant("STRUCTURE", name.removeprefix("Vk")), fields


def _keeping(pointer: Any, kept: list[Any]) -> Any:
    return ffi.gc(pointer, lambda _: kept.clear())


def array(kind: Any, items: Sequence[Any]) -> Any:
    """A C array of numbers, handles, strings or structs."""
    kind = ffi.typeof(kind) if isinstance(kind, str) else kind
    kept = [ffi.new("char[]", item.encode()) if isinstance(item, str) else item for item in items]
    values = [item[0] for item in kept] if kind.kind in ("struct", "union") else kept
    return _keeping(ffi.new(ffi.getctype(kind, "[]"), values), kept)


def struct(kind: str, /, **values: Any) -> Struct:
    """A pointer to a struct. Its sType, and the count before each list, are filled in."""
    structure_type, fields = _layout(kind)
    pointer = ffi.new(kind + "*")
    kept = []
    if structure_type is not None:
        pointer.sType = structure_type
    for name, value in values.items():
        field_type, count = fields[name]
        if isinstance(value, str):
            value = ffi.new("char[]", value.encode())
        elif isinstance(value, list):
            if count:
                setattr(pointer, count, len(value))
            value = array(field_type.item, value) if value else NULL
        kept.append(value)
        by_value = field_type.kind == "struct" and isinstance(value, ffi.CData)
        setattr(pointer, name, value[0] if by_value else value)
    return _keeping(pointer, kept)


def chain(structs: Sequence[Struct]) -> Any:
    """Link structs through pNext, and return the head."""
    head = NULL
    for link in reversed(structs):
        link.pNext = head
        head = link
    return _keeping(head, list(structs)) if structs else NULL


def zero_initialize_features(enabled: bool = False) -> tuple[Struct, Callable[[], bool]]:
    """Returns the extension's feature struct, and a function that reads its one member.

    The binding does not declare that struct, so this uses another that has the same layout.
    """
    features = struct("VkPhysicalDeviceProtectedMemoryFeatures", protectedMemory=enabled)
    features.sType = _STRUCTURE_TYPE_ZERO_INITIALIZE_FEATURES
    return features, lambda: bool(features.protectedMemory)


def check(result: int, doing: str) -> int:
    """Raise on an error code. Success codes, such as VK_SUBOPTIMAL_KHR, are returned."""
    if result >= 0:
        return result
    failure = f"{doing} failed with {ffi.string(ffi.cast('VkResult', result))}"
    if result == vk.VK_ERROR_DEVICE_LOST:
        raise DeviceLostError(f"{failure}; look for a GPU reset in the kernel's log")
    if result == vk.VK_ERROR_OUT_OF_DEVICE_MEMORY:
        raise OutOfDeviceMemoryError(f"{failure}; try a smaller video or window")
    if result == vk.VK_ERROR_OUT_OF_HOST_MEMORY:
        raise DeviceError(f"{failure}; try a smaller video or window, or free some memory")
    if result == vk.VK_ERROR_SURFACE_LOST_KHR:
        raise DeviceError(DISPLAY_GONE)
    raise DeviceError(f"{failure}; `pplay doctor` shows what the driver offers")


def create(kind: str, function: Callable[..., int], *arguments: Any) -> Handle:
    """Call a function that ends with an allocator and a place for the new handle."""
    handle = ffi.new(kind + "*")
    check(function(*arguments, NULL, handle), f"creating a {kind}")
    return handle[0]


def query(kind: str, function: Callable[..., int | None], *arguments: Any) -> Struct:
    """Call a function that fills in one struct."""
    answer = struct(kind)
    check(function(*arguments, answer) or 0, f"asking for {kind}")
    return answer


def listing(kind: str, function: Callable[..., int | None], *arguments: Any) -> list[Any]:
    """Call a function that ends with a count and an array."""
    count = ffi.new("uint32_t*")
    check(function(*arguments, count, NULL) or 0, f"listing {kind}")
    items = ffi.new(f"{kind}[]", count[0])
    check(function(*arguments, count, items) or 0, f"listing {kind}")
    if ffi.typeof(kind).kind == "struct":  # copied, since an element does not keep its array
        return [ffi.new(f"{kind}*", item) for item in items[0 : count[0]]]
    return list(items[0 : count[0]])
