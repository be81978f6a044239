"""Images and protected buffers with memory of their own. Every one starts as zeros."""

from player.gpu.binding import IMAGE_LAYOUT_ZERO_INITIALIZED, check, query, vk
from player.gpu.objects import memory
from player.gpu.objects.access import Access
from player.gpu.objects.buffer import Buffer
from player.gpu.objects.commands import Commands
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format, Image, require_support


def _preparation(device: Device, access: Access) -> Commands:
    commands: Commands = device.kept.get(access) or Commands(device, "preparation", access)
    if access not in device.preparations:
        commands.begin()
        device.kept[access] = device.preparations[access] = commands
    return commands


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
        resting = vk.VK_IMAGE_LAYOUT_SHADER_READ_ONLY_OPTIMAL
        super().__init__(device, name, size, format, access, resting)
        protected = device.protects(access)
        # The flag is illegal on protected memory (VUID-VkMemoryAllocateFlagsInfo-flags-10761).
        born_zero = device.uses_zero_initialize and not protected
        first_layout = IMAGE_LAYOUT_ZERO_INITIALIZED if born_zero else vk.VK_IMAGE_LAYOUT_UNDEFINED
        flags = vk.VK_IMAGE_CREATE_PROTECTED_BIT if protected else 0
        usage = vk.VK_IMAGE_USAGE_SAMPLED_BIT
        usage |= vk.VK_IMAGE_USAGE_TRANSFER_SRC_BIT | vk.VK_IMAGE_USAGE_TRANSFER_DST_BIT
        if drawable:
            usage |= vk.VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT
        require_support(device, size, format, usage, protected=protected)
        self.handle = self.create(
            "Image",
            flags=flags,
            imageType=vk.VK_IMAGE_TYPE_2D,
            format=format.value,
            extent=(*size, 1),
            mipLevels=1,
            arrayLayers=1,
            samples=1,
            usage=usage,
            initialLayout=first_layout,
        )
        needs = query(
            "VkMemoryRequirements", vk.vkGetImageMemoryRequirements, device.handle, self.handle
        )
        self.memory = memory.allocate(self, needs, protected=protected, zeroed=born_zero)
        check(vk.vkBindImageMemory(device.handle, self.handle, self.memory, 0), "binding memory")
        self._create_view()
        if born_zero:
            _preparation(device, access).transition(self, first_layout, resting)
        else:
            _preparation(device, access).clear(self)


class ProtectedBuffer(Buffer):
    def __init__(self, device: Device, name: str, size: int) -> None:
        super().__init__(device, name, size, Access.PROTECTED)
        _preparation(device, self.access).fill_with_zeros(self)
