"""Choosing a memory type and allocating from it."""

from collections.abc import Sequence

from player.errors import DeviceError
from player.gpu.binding import (
    MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT,
    Handle,
    OutOfDeviceMemoryError,
    Struct,
    chain,
    create,
    struct,
    vk,
)
from player.gpu.objects.device import Device
from player.gpu.objects.owned import Owned
from player.gpu.startup.adapter import MemoryType
from player.host.text_files import format_size


def choose_type(
    types: Sequence[MemoryType], allowed: int, *, protected: bool, mapped: bool
) -> MemoryType:
    # The protected bit must match both ways: RADV offers protected types to ordinary images.
    usable = [
        kind
        for kind in types
        if allowed >> kind.index & 1
        and kind.protected == protected
        and (not mapped or (kind.host_visible and kind.host_coherent))
    ]
    if not usable:
        wanted = "protected" if protected else "mappable" if mapped else "unprotected"
        raise DeviceError(f"the driver offers no {wanted} memory type for this; see `pplay doctor`")
    # Mapped memory avoids device-local types, since a discrete GPU may have only a small BAR.
    return min(usable, key=lambda kind: kind.device_local == mapped)


def allocate(
    owner: Owned,
    requirements: Struct,
    *,
    protected: bool,
    mapped: bool = False,
    zeroed: bool = False,
    links: Sequence[Struct] = (),
) -> Handle:
    """`links` extend the allocation's `pNext` chain."""
    device = owner.device
    kind = choose_type(
        device.adapter.memory_types, requirements.memoryTypeBits, protected=protected, mapped=mapped
    )
    zeros = struct("VkMemoryAllocateFlagsInfo", flags=MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT)
    info = struct(
        "VkMemoryAllocateInfo",
        pNext=chain([*links, *[zeros] * zeroed]),
        allocationSize=requirements.size,
        memoryTypeIndex=kind.index,
    )
    size = int(requirements.size)
    try:
        memory = create("VkDeviceMemory", vk.vkAllocateMemory, device.handle, info)
    except OutOfDeviceMemoryError:
        raise heap_is_full(device, kind, f"{format_size(size)} for the {owner.name}") from None
    device.allocated[kind] += size

    def free(*arguments: Handle) -> None:
        vk.vkFreeMemory(*arguments)
        device.allocated[kind] -= size

    return owner.adopt("DeviceMemory", memory, free)


def heap_is_full(device: Device, kind: MemoryType, request: str) -> DeviceError:
    """The error for a `request` that the heap of this memory type could not meet."""
    held = sum(size for each, size in device.allocated.items() if each.heap == kind.heap)
    # A protected heap is often a carve-out, which freeing ordinary memory does nothing for.
    others = "stop other protected playback, or enlarge that heap"
    return DeviceError(
        f"out of {'protected' if kind.protected else 'device'} memory "
        f"(VK_ERROR_OUT_OF_DEVICE_MEMORY): asked heap {kind.heap} of "
        f"{format_size(kind.heap_size)} for {request}, with {format_size(held)} of it already "
        f"held; use a smaller video or window, "
        f"{others if kind.protected else 'or close other programs that use the GPU'}"
    )
