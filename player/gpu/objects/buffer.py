"""Buffers: mapped ones that the host writes, and protected ones that it never sees."""

import ctypes

from player.gpu.binding import Handle, check, ffi, query, vk
from player.gpu.objects import memory
from player.gpu.objects.access import Access
from player.gpu.objects.device import Device
from player.gpu.objects.owned import Owned


def _number(address: Handle) -> int:
    return int(ffi.cast("uintptr_t", address))


class Buffer(Owned):
    def __init__(self, device: Device, name: str, size: int, access: Access) -> None:
        super().__init__(device, name)
        self.size = size
        self.access = access
        protected, mapped = device.protects(access), access is Access.UNPROTECTED
        usage = vk.VK_BUFFER_USAGE_TRANSFER_SRC_BIT | vk.VK_BUFFER_USAGE_TRANSFER_DST_BIT
        usage |= vk.VK_BUFFER_USAGE_STORAGE_BUFFER_BIT | vk.VK_BUFFER_USAGE_UNIFORM_TEXEL_BUFFER_BIT
        if mapped:  # a protected buffer may not feed the vertex stage
            usage |= vk.VK_BUFFER_USAGE_VERTEX_BUFFER_BIT
        flags = vk.VK_BUFFER_CREATE_PROTECTED_BIT if protected else 0
        self.handle = self.create("Buffer", flags=flags, size=size, usage=usage)
        needs = query(
            "VkMemoryRequirements", vk.vkGetBufferMemoryRequirements, device.handle, self.handle
        )
        self.memory = memory.allocate(self, needs, protected=protected, mapped=mapped)
        check(vk.vkBindBufferMemory(device.handle, self.handle, self.memory, 0), "binding memory")


class HostBuffer(Buffer):
    """Unprotected, and mapped for as long as it lives."""

    def __init__(self, device: Device, name: str, size: int) -> None:
        super().__init__(device, name, size, Access.UNPROTECTED)
        address = ffi.new("void**")
        check(vk.vkMapMemory(device.handle, self.memory, 0, size, 0, address), "mapping memory")
        self._address = ffi.cast("char*", address[0])

    def write(self, offset: int, data: memoryview | bytes) -> None:
        """`data` is counted in bytes."""
        if offset + len(data) > self.size:
            raise ValueError(f"{len(data)} bytes at {offset} overrun {self.name}")
        target, source = self._address + offset, ffi.from_buffer(data)
        # Unlike cffi's, this memmove lets other threads run.
        ctypes.memmove(_number(target), _number(source), len(data))

    def view(self) -> memoryview:
        """Valid until `close`."""
        return memoryview(ffi.buffer(self._address, self.size))

    def read(self) -> bytes:
        return bytes(self.view())
