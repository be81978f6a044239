"""Images and protected buffers with memory of their own. Every one starts as zeros."""

from contextlib import closing

from player.gpu.binding import IMAGE_LAYOUT_ZERO_INITIALIZED, Handle, check, query, vk
from player.gpu.objects import memory
from player.gpu.objects.access import Access
from player.gpu.objects.buffer import Buffer
from player.gpu.objects.commands import CommandBuffer, run_once
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format, Image, require_support
from player.gpu.objects.ycbcr import SAMPLED_USAGE, YcbcrSampler

_RESTING = vk.VK_IMAGE_LAYOUT_SHADER_READ_ONLY_OPTIMAL


def _preparation(device: Device, access: Access) -> CommandBuffer:
    """The open command buffer that collects clears. The device submits it before its next batch."""
    commands: CommandBuffer = device.cache.get(access) or CommandBuffer(
        device, "preparation", access
    )
    if access not in device.preparations:
        commands.begin()
        device.cache[access] = device.preparations[access] = commands
    return commands


def _allocate(image: Image, usage: int, *, zero_flag: bool) -> Handle:
    """Creates the VkImage, and returns the memory that it allocated and bound for it."""
    device, protected = image.device, image.device.protects(image.access)
    require_support(device, image.size, image.format, usage, protected=protected)
    image.handle = image.create(
        "Image",
        flags=vk.VK_IMAGE_CREATE_PROTECTED_BIT if protected else 0,
        imageType=vk.VK_IMAGE_TYPE_2D,
        format=image.format.value,
        extent=(*image.size, 1),
        mipLevels=1,
        arrayLayers=1,
        samples=1,
        usage=usage,
        initialLayout=IMAGE_LAYOUT_ZERO_INITIALIZED if zero_flag else vk.VK_IMAGE_LAYOUT_UNDEFINED,
    )
    needs = query(
        "VkMemoryRequirements", vk.vkGetImageMemoryRequirements, device.handle, image.handle
    )
    own = memory.allocate(image, needs, protected=protected, zeroed=zero_flag)
    check(vk.vkBindImageMemory(device.handle, image.handle, own, 0), "binding memory")
    return own


class Texture(Image):
    """An image with memory of its own."""

    def __init__(
        self,
        device: Device,
        name: str,
        size: tuple[int, int],
        format: Format,
        access: Access,
        *,
        drawable: bool = False,
    ) -> None:
        super().__init__(device, name, size, format, access, _RESTING)
        # The flag is illegal on protected memory (VUID-VkMemoryAllocateFlagsInfo-flags-10761).
        zero_flag = device.uses_zero_initialize and not device.protects(access)
        usage = SAMPLED_USAGE | vk.VK_IMAGE_USAGE_TRANSFER_SRC_BIT
        if drawable:
            usage |= vk.VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT
        self.memory = _allocate(self, usage, zero_flag=zero_flag)
        self._create_view()
        if zero_flag:
            _preparation(device, access).transition(self, IMAGE_LAYOUT_ZERO_INITIALIZED, _RESTING)
        else:
            _preparation(device, access).clear(self)


class YcbcrTexture(Image):
    """A protected 4:2:0 image with two planes in one allocation: luma, and pairs of chroma."""

    def __init__(self, sampler: YcbcrSampler, chroma_size: tuple[int, int]) -> None:
        device, format, size = (
            sampler.device,
            sampler.format,
            (2 * chroma_size[0], 2 * chroma_size[1]),
        )
        super().__init__(device, "video frame", size, format, Access.PROTECTED, _RESTING)
        _allocate(self, SAMPLED_USAGE, zero_flag=False)
        self._create_view(sampler.link)
        fill_with_zeros(self)


def fill_with_zeros(image: Image) -> None:
    """Clear a new protected image, before the next batch runs."""
    device = image.device
    if image.format.plane_count == 1:
        _preparation(device, image.access).clear(image)
        return
    # No clear command takes a multi-planar image.
    zeros = ProtectedBuffer(device, "zeros", image.byte_count + -image.byte_count % 4)
    with closing(zeros), run_once(device, image.access) as commands:
        commands.copy_to_planes(zeros, image, image.planes)


class ProtectedBuffer(Buffer):
    def __init__(self, device: Device, name: str, size: int) -> None:
        super().__init__(device, name, size, Access.PROTECTED)
        _preparation(device, self.access).fill_with_zeros(self)


class RowBuffer(ProtectedBuffer):
    """A protected buffer that holds rows of `pitch` bytes."""

    def __init__(self, device: Device, name: str, pitch: int, rows: int) -> None:
        super().__init__(device, name, pitch * rows)
        self.pitch = pitch
        self.rows = rows
