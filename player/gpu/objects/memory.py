"""Choosing a memory type and allocating from it."""

from collections.abc import Sequence

from player.errors import DeviceError
from player.gpu.binding import (
    MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT,
    NULL,
    Handle,
    Struct,
    create,
    struct,
    vk,
)
from player.gpu.objects.owned import Owned
from player.gpu.startup.adapter import MemoryType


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
    # Mapped memory stays out of the small window onto a discrete GPU's own memory.
    return min(usable, key=lambda kind: kind.device_local == mapped)


def allocate(
    owner: Owned,
    requirements: Struct,
    *,
    protected: bool,
    mapped: bool = False,
    zeroed: bool = False,
) -> Handle:
    device = owner.device
    kind = choose_type(
        device.adapter.memory_types, requirements.memoryTypeBits, protected=protected, mapped=mapped
    )
    zeros = struct("VkMemoryAllocateFlagsInfo", flags=MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT)
    info = struct(
        "VkMemoryAllocateInfo",
        pNext=zeros if zeroed else NULL,
        allocationSize=requirements.size,
        memoryTypeIndex=kind.index,
    )
    memory = create("VkDeviceMemory", vk.vkAllocateMemory, device.handle, info)
    return owner.adopt("DeviceMemory", memory, vk.vkFreeMemory)
