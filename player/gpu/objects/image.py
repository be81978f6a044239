"""Images and their formats."""

from enum import Enum

from player.errors import DeviceError
from player.gpu.binding import NULL, Handle, Struct, check, struct, vk
from player.gpu.objects.access import Access
from player.gpu.objects.device import Device
from player.gpu.objects.owned import Owned

WHOLE_IMAGE = (vk.VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1)  # a VkImageSubresourceRange


class Format(Enum):
    R8 = vk.VK_FORMAT_R8_UNORM
    R16 = vk.VK_FORMAT_R16_UNORM
    RG8 = vk.VK_FORMAT_R8G8_UNORM
    RG16 = vk.VK_FORMAT_R16G16_UNORM
    RGBA8 = vk.VK_FORMAT_R8G8B8A8_UNORM
    BGRA8 = vk.VK_FORMAT_B8G8R8A8_UNORM
    RGB10 = vk.VK_FORMAT_A2B10G10R10_UNORM_PACK32
    BGR10 = vk.VK_FORMAT_A2R10G10B10_UNORM_PACK32
    RGBA32_UINT = vk.VK_FORMAT_R32G32B32A32_UINT
    R8_SIGNED = vk.VK_FORMAT_R8_SNORM
    NV12 = vk.VK_FORMAT_G8_B8R8_2PLANE_420_UNORM
    P010 = vk.VK_FORMAT_G10X6_B10X6R10X6_2PLANE_420_UNORM_3PACK16
    P016 = vk.VK_FORMAT_G16_B16R16_2PLANE_420_UNORM

    @property
    def texel_size(self) -> int:
        """In bytes; of the first plane, where there are two."""
        return _TEXEL_SIZES.get(self, 4)

    @property
    def plane_count(self) -> int:
        return 2 if self in (Format.NV12, Format.P010, Format.P016) else 1


_TEXEL_SIZES = {
    **dict.fromkeys((Format.R8, Format.R8_SIGNED, Format.NV12), 1),
    **dict.fromkeys((Format.R16, Format.RG8, Format.P010, Format.P016), 2),
    Format.RGBA32_UINT: 16,
}


def require_support(
    device: Device, size: tuple[int, int], format: Format, usage: int, *, protected: bool
) -> None:
    limits = struct("VkImageFormatProperties")
    result = vk.vkGetPhysicalDeviceImageFormatProperties(
        device.adapter.handle,
        format.value,
        vk.VK_IMAGE_TYPE_2D,
        vk.VK_IMAGE_TILING_OPTIMAL,
        usage,
        vk.VK_IMAGE_CREATE_PROTECTED_BIT if protected else 0,
        limits,
    )
    check(result, f"asking for {'protected ' * protected}{format.name} images")
    (width, height), most = size, limits.maxExtent
    if width > most.width or height > most.height:
        raise DeviceError(
            f"an image would be {width}x{height}, over this device's limit of "
            f"{most.width}x{most.height}; use a smaller video or window"
        )


class Image(Owned):
    """An image with its view.

    Every command returns it to `layout`, so that recorded commands can be submitted again.
    """

    handle: Handle
    view: Handle
    accepts_copies = True

    def __init__(
        self,
        device: Device,
        name: str,
        size: tuple[int, int],
        format: Format,
        access: Access,
        layout: int,
    ) -> None:
        super().__init__(device, name)
        self.size = size
        self.format = format
        self.access = access
        self.layout = layout
        self._framebuffer: Handle = None

    @property
    def planes(self) -> list[tuple[int, tuple[int, int]]]:
        """Where each plane begins in a tightly packed copy of the image, and the plane's size."""
        width, height = self.size
        chroma = width * height * self.format.texel_size, (width // 2, height // 2)
        return [(0, self.size), chroma][: self.format.plane_count]

    @property
    def byte_count(self) -> int:
        """Of a tightly packed copy."""
        first = self.size[0] * self.size[1] * self.format.texel_size
        return first * 3 // 2 if self.format.plane_count == 2 else first

    def _create_view(self, extension: Struct = NULL) -> None:
        self.view = self.create(
            "ImageView",
            pNext=extension,
            image=self.handle,
            viewType=vk.VK_IMAGE_VIEW_TYPE_2D,
            format=self.format.value,
            subresourceRange=WHOLE_IMAGE,
        )

    def framebuffer(self, render_pass: Handle) -> Handle:
        """Makes one framebuffer for all render passes, since those of one format are compatible."""
        if not self._framebuffer:
            self._framebuffer = self.create(
                "Framebuffer",
                renderPass=render_pass,
                pAttachments=[self.view],
                width=self.size[0],
                height=self.size[1],
                layers=1,
            )
        return self._framebuffer


class SwapchainImage(Image):
    def __init__(
        self,
        device: Device,
        handle: Handle,
        size: tuple[int, int],
        format: Format,
        accepts_copies: bool,
    ) -> None:
        resting = vk.VK_IMAGE_LAYOUT_PRESENT_SRC_KHR
        super().__init__(device, "swapchain image", size, format, Access.PROTECTED, resting)
        self.handle = handle
        self.accepts_copies = accepts_copies
        self._create_view()
