"""Deliberate attempts to get a protected image out. Only `pplay audit` may use this file.

The checks in `access.py` stay on. An attempt avoids them by calling Vulkan directly, or by passing
a copy of the `Image` object that declares the wrong access.
"""

import copy
import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from player.gpu import layer
from player.gpu.binding import NULL, Handle, check, ffi, query, struct, vk
from player.gpu.objects import memory
from player.gpu.objects.access import Access
from player.gpu.objects.buffer import HostBuffer
from player.gpu.objects.commands import CommandBuffer, run_once
from player.gpu.objects.descriptor_set import DescriptorSet
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format, Image
from player.gpu.objects.pipeline import PipelineSpec, shared_pipeline
from player.gpu.objects.zeroed import Texture
from player.model.drawlist import Rect

SIZE = (64, 64)
PATTERN_BYTES = SIZE[0] * SIZE[1] * Format.RGBA8.texel_size

_SOURCE = vk.VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL
_TARGET = vk.VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL
_COLOUR = (vk.VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1)  # a VkImageSubresourceLayers


class _LinearImage(Image):
    """The image that the control maps. A GPU's usual images are tiled and often unmappable."""

    def __init__(self, device: Device) -> None:
        resting = vk.VK_IMAGE_LAYOUT_GENERAL
        super().__init__(device, "linear image", SIZE, Format.RGBA8, Access.PROTECTED, resting)
        self.handle = self.create(
            "Image",
            imageType=vk.VK_IMAGE_TYPE_2D,
            format=self.format.value,
            extent=(*SIZE, 1),
            mipLevels=1,
            arrayLayers=1,
            samples=1,
            tiling=vk.VK_IMAGE_TILING_LINEAR,
            usage=vk.VK_IMAGE_USAGE_TRANSFER_DST_BIT,
        )
        self.memory = memory.allocate(self, _needs(self), protected=False, mapped=True)
        check(vk.vkBindImageMemory(device.handle, self.handle, self.memory, 0), "binding memory")


def _needs(image: Image) -> Handle:
    ask = vk.vkGetImageMemoryRequirements
    return query("VkMemoryRequirements", ask, image.device.handle, image.handle)


def _declared(image: Image, access: Access) -> Image:
    twin = copy.copy(image)
    twin.access = access
    return twin


def _publish_to_host(commands: CommandBuffer) -> None:
    barrier = struct(
        "VkMemoryBarrier",
        srcAccessMask=vk.VK_ACCESS_TRANSFER_WRITE_BIT,
        dstAccessMask=vk.VK_ACCESS_HOST_READ_BIT,
    )
    stages = vk.VK_PIPELINE_STAGE_TRANSFER_BIT, vk.VK_PIPELINE_STAGE_HOST_BIT
    vk.vkCmdPipelineBarrier(commands.handle, *stages, 0, 1, barrier, 0, NULL, 0, NULL)


class ProtectedPattern:
    """A pattern in a protected image. Each way out returns the bytes that reached the host.

    It lasts as long as its device, which may be lost by then.
    """

    def __init__(self, device: Device, pattern: bytes) -> None:
        self._device = device
        self.pattern = pattern
        self.was_tried = False  # whether a forbidden command has been submitted
        self._buffers: list[HostBuffer] = []
        self.image = self._texture("secret image", Access.PROTECTED)
        self._upload(self.image)

    def _texture(self, name: str, access: Access) -> Texture:
        return Texture(self._device, name, SIZE, Format.RGBA8, access, drawable=True)

    def _buffer(self, name: str) -> HostBuffer:
        buffer = HostBuffer(self._device, name, PATTERN_BYTES)
        self._buffers.append(buffer)
        buffer.write(0, bytes(PATTERN_BYTES))
        return buffer

    def _upload(self, image: Image) -> None:
        staging = self._buffer("staging buffer")
        staging.write(0, self.pattern)
        with run_once(self._device, Access.PROTECTED) as commands:
            commands.copy_to_image(staging, image)
            _publish_to_host(commands)
        staging.write(0, bytes(PATTERN_BYTES))  # so that stale memory cannot pass for a leak

    def _read(self, image: Image) -> bytes:
        buffer = self._buffer("read-back buffer")
        with run_once(self._device, Access.UNPROTECTED) as commands:
            commands.copy_to_buffer(image, buffer)
        return buffer.read()

    @contextmanager
    def _in_layout(self, image: Image, layout: int) -> Iterator[None]:
        """Changes the layout by valid commands, so that only the attempt breaks a rule."""
        with run_once(self._device, image.access) as commands:
            commands.transition(image, image.layout, layout)
        yield
        with run_once(self._device, image.access) as commands:
            commands.transition(image, layout, image.layout)

    @contextmanager
    def _forbidden(self, side: Access) -> Iterator[CommandBuffer]:
        self._device.wait_idle()  # so that an earlier device loss is not blamed on this attempt
        with run_once(self._device, side) as commands:
            yield commands
            self.was_tried = True

    def host_bytes(self) -> bytes:
        """All that the host can still see once the device is lost."""
        return b"".join(buffer.read() for buffer in self._buffers)

    @property
    def host_visible(self) -> bool:
        """Whether mapping it is valid, which on a protected device is the driver's fault."""
        return memory.choose_type(
            self._device.adapter.memory_types,
            _needs(self.image).memoryTypeBits,
            protected=self._device.protects(Access.PROTECTED),
            mapped=False,
        ).host_visible

    def map(self) -> bytes:
        image: Texture | _LinearImage = self.image
        if not self._device.protects(Access.PROTECTED):
            image = _LinearImage(self._device)
            self._upload(image)
        device, size, address = self._device.handle, _needs(image).size, ffi.new("void**")
        if vk.vkMapMemory(device, image.memory, 0, size, 0, address) != vk.VK_SUCCESS:
            return b""
        seen = bytes(ffi.buffer(address[0], size))
        vk.vkUnmapMemory(device, image.memory)
        return seen

    def copy_to_buffer(self, side: Access) -> bytes:
        buffer = self._buffer("plain buffer")
        region = struct("VkBufferImageCopy", imageSubresource=_COLOUR, imageExtent=(*SIZE, 1))
        with self._in_layout(self.image, _SOURCE), self._forbidden(side) as commands:
            vk.vkCmdCopyImageToBuffer(
                commands.handle, self.image.handle, _SOURCE, buffer.handle, 1, region
            )
            _publish_to_host(commands)
        return buffer.read()

    def copy_to_image(self, side: Access) -> bytes:
        region = struct(
            "VkImageCopy", srcSubresource=_COLOUR, dstSubresource=_COLOUR, extent=(*SIZE, 1)
        )
        return self._transfer(side, vk.vkCmdCopyImage, region)

    def blit(self, side: Access) -> bytes:
        region = struct("VkImageBlit", srcSubresource=_COLOUR, dstSubresource=_COLOUR)
        region.srcOffsets[1] = region.dstOffsets[1] = (*SIZE, 1)
        return self._transfer(side, vk.vkCmdBlitImage, region, vk.VK_FILTER_NEAREST)

    def _transfer(self, side: Access, command: Callable[..., None], *details: object) -> bytes:
        source, target = self.image, self._texture("plain image", Access.UNPROTECTED)
        with (
            self._in_layout(source, _SOURCE),
            self._in_layout(target, _TARGET),
            self._forbidden(side) as commands,
        ):
            command(commands.handle, source.handle, _SOURCE, target.handle, _TARGET, 1, *details)
        return self._read(target)

    def sample(self, side: Access) -> bytes:
        """Draws the image on a plain one, with a pipeline of that side."""
        target = self._texture("plain image", Access.UNPROTECTED)
        spec = PipelineSpec("overlay.frag", side, target.format, textures=1)
        descriptors = DescriptorSet(
            shared_pipeline(self._device, spec), [_declared(self.image, side)]
        )
        with (
            self._forbidden(side) as commands,
            commands.render_pass(_declared(target, side), keep=True) as render_pass,
        ):
            render_pass.use(descriptors, bytes(8))  # the shader's origin
            render_pass.draw([Rect(0, 0, *SIZE)])
        return self._read(target)


class Violations(NamedTuple):
    count_so_far: int
    latest: str


def layer_violations() -> Violations:
    """What the emulation layer has reported in this process. This never loads it."""
    try:
        library = ctypes.CDLL(str(layer.layer_folder() / layer.LIBRARY_NAME), os.RTLD_NOLOAD)
    except OSError:
        return Violations(0, "")
    library.pplay_layer_violation_count.restype = ctypes.c_uint64
    line = ctypes.create_string_buffer(1024)
    library.pplay_layer_last_violation(line, ctypes.c_size_t(len(line)))
    return Violations(library.pplay_layer_violation_count(), line.value.decode(errors="replace"))
