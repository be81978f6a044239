"""Buffers: mapped ones that the host writes, and protected ones that it never sees."""

import ctypes
from collections.abc import Callable
from ctypes import c_size_t, c_uint, c_void_p
from functools import cache
from typing import NamedTuple

from player.gpu.binding import Handle, check, ffi, query, vk
from player.gpu.objects import memory
from player.gpu.objects.access import Access
from player.gpu.objects.device import Device
from player.gpu.objects.owned import Owned
from player.host.built import built_path
from player.model.frames import Plane


class RowCopy(NamedTuple):
    """Where `HostBuffer.write_rows` puts a rectangle of samples, and how."""

    offset: int  # in the buffer, in bytes
    pitch: int  # from one row of the buffer to the next, in bytes
    size: tuple[int, int]  # in samples of one plane
    sample_bytes: int
    shift: int = 0  # bits by which each sample moves up
    fills_low_bits: bool = False  # whether a shifted sample's top bits are repeated below it
    origin: tuple[int, int] = (0, 0)  # of the rectangle in the plane


@cache
def load_row_copier() -> Callable[..., None]:
    function = ctypes.CDLL(str(built_path("shaders/libpplay_staging.so"))).stage_rows
    rows = c_void_p, c_size_t  # an address and a stride
    function.argtypes = (*rows, *rows, *rows, c_size_t, c_size_t, c_uint, c_uint, c_uint)
    function.restype = None
    return function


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
    """An unprotected buffer that stays mapped for as long as it lives."""

    def __init__(self, device: Device, name: str, size: int) -> None:
        super().__init__(device, name, size, Access.UNPROTECTED)
        address = ffi.new("void**")
        check(vk.vkMapMemory(device.handle, self.memory, 0, size, 0, address), "mapping memory")
        self._address = ffi.cast("char*", address[0])

    def write(self, offset: int, data: memoryview | bytes) -> None:
        """Copies `data`, whose items must be bytes, into the buffer."""
        if offset + len(data) > self.size:
            raise ValueError(f"{len(data)} bytes at {offset} overrun {self.name}")
        target, source = self._address + offset, ffi.from_buffer(data)
        # Unlike cffi's, this memmove lets other threads run.
        ctypes.memmove(_number(target), _number(source), len(data))

    def write_rows(self, copy: RowCopy, *planes: Plane) -> None:
        """Copies from one plane, or interleaves two. Other threads run meanwhile."""
        offset, pitch, (width, height), sample, shift, fills_low_bits, (left, top) = copy
        if offset + pitch * (height - 1) + width * sample * len(planes) > self.size:
            raise ValueError(f"{height} rows at {offset} overrun {self.name}")
        sources = [0, 0, 0, 0]  # the address and stride of each plane
        for index, plane in enumerate(planes):
            data, start = ffi.from_buffer(plane.data), top * plane.stride + left * sample
            if not 0 <= start <= start + plane.stride * (height - 1) <= len(data) - width * sample:
                raise ValueError(f"a plane of {len(data)} bytes is too small for its picture")
            sources[2 * index : 2 * index + 2] = _number(data) + start, plane.stride
        down = 16 - 2 * shift if fills_low_bits else 16
        target = _number(self._address) + offset
        load_row_copier()(target, pitch, *sources, width, height, sample, shift, down)

    def read(self) -> bytes:
        return bytes(ffi.buffer(self._address, self.size))
