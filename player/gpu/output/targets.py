"""Where composited pictures go: a protected swapchain, or a protected offscreen image."""

from collections import deque
from collections.abc import Sequence
from typing import Protocol

from player.errors import DeviceError
from player.gpu.binding import NULL, Handle, Struct, check, ffi, listing, query, struct, vk
from player.gpu.objects.access import Access
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format, Image, SwapchainImage, require_support
from player.gpu.objects.owned import Owned
from player.gpu.objects.queue import Submission
from player.gpu.objects.zeroed import Texture

FRAMES_IN_FLIGHT = 2
_ACQUIRE_SECONDS = 0.5  # a hidden window may never give an image back
_ANY_EXTENT = 0xFFFFFFFF
_NO_IMAGE = (vk.VK_TIMEOUT, vk.VK_NOT_READY)
_FORMATS = (Format.BGRA8, Format.RGBA8, Format.RGB10, Format.BGR10)


class OutOfDateError(DeviceError):
    """The surface changed. The picture needs a new swapchain."""


class RenderTarget(Protocol):
    """For each picture, call `acquire`, `submit` and `present`, in that order."""

    size: tuple[int, int]
    stale: bool  # it still works, but a new target would suit the surface better

    @property
    def images(self) -> Sequence[Image]: ...

    def acquire(self) -> Image | None:
        """Return the image to draw next, or None when nothing can be shown now."""

    def submit(self, commands: Sequence[CommandBuffer]) -> None:
        """Run the commands that draw the acquired image."""

    def present(self) -> None: ...

    def close(self) -> None: ...


class OffscreenTarget:
    """Images that are drawn in rotation and shown nowhere."""

    stale = False

    def __init__(self, device: Device, size: tuple[int, int]) -> None:
        self.size = size
        self._device = device
        self.images = deque(
            Texture(device, "offscreen target", size, Format.BGRA8, Access.PROTECTED, drawable=True)
            for _ in range(FRAMES_IN_FLIGHT)
        )

    def acquire(self) -> Image:
        return self.images[0]

    def submit(self, commands: Sequence[CommandBuffer]) -> None:
        self._device.submit(commands)

    def present(self) -> None:
        self.images.rotate()

    def close(self) -> None:
        for image in self.images:
            image.close()


class Swapchain(Owned):
    """Presents on the caller's thread. It is protected whenever its device is."""

    def __init__(
        self,
        device: Device,
        surface: Handle,
        size: tuple[int, int],
        vsync: bool,
        replaces: RenderTarget | None = None,
    ) -> None:
        super().__init__(device, "swapchain")
        self.stale = False
        self._surface = surface
        self._handle = NULL
        self._was_optimal = False
        self.images: list[Image] = []
        limits = query(
            "VkSurfaceCapabilitiesKHR",
            vk.vkGetPhysicalDeviceSurfaceCapabilitiesKHR,
            device.adapter.handle,
            surface,
        )
        self.size = _extent(limits, size)
        if 0 in self.size:  # minimised
            self.stale = True
            return
        self._handle = self._create(
            limits, vsync, replaces._handle if isinstance(replaces, Swapchain) else NULL
        )
        self._drawn = [self.semaphore() for _ in self.images]
        # Each semaphore may be used again once the batch that waited for it has finished.
        self._acquired: deque[tuple[Handle, Submission | None]] = deque(
            (self.semaphore(), None) for _ in range(FRAMES_IN_FLIGHT)
        )
        self._index = ffi.new("uint32_t*")
        self._presents = [
            struct(
                "VkPresentInfoKHR",
                pWaitSemaphores=[drawn],
                pSwapchains=[self._handle],
                pImageIndices=self._index,
            )
            for drawn in self._drawn
        ]

    def _create(self, limits: Struct, vsync: bool, old: Handle) -> Handle:
        device, format = self.device, self._choose_format()
        # Only the packed pass copies into the target. On a GPU that usage may disable compression.
        copies = vk.VK_IMAGE_USAGE_TRANSFER_DST_BIT if device.adapter.takes_packed_pass else 0
        usage = vk.VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT | copies & limits.supportedUsageFlags
        protected = device.protects(Access.PROTECTED)
        require_support(device, self.size, format, usage, protected=protected)
        upright = limits.supportedTransforms & vk.VK_SURFACE_TRANSFORM_IDENTITY_BIT_KHR
        handle = self.create(
            "SwapchainKHR",
            flags=vk.VK_SWAPCHAIN_CREATE_PROTECTED_BIT_KHR if protected else 0,
            surface=self._surface,
            minImageCount=min(max(limits.minImageCount, 3), limits.maxImageCount or 2**31),
            imageFormat=format.value,
            imageColorSpace=vk.VK_COLOR_SPACE_SRGB_NONLINEAR_KHR,
            imageExtent=self.size,
            imageArrayLayers=1,
            imageUsage=usage,
            preTransform=upright or limits.currentTransform,
            # This picks OPAQUE where it is offered. Any other will do, as alpha is always 1.
            compositeAlpha=limits.supportedCompositeAlpha & -limits.supportedCompositeAlpha,
            presentMode=present_mode(device, self._surface, vsync),
            clipped=True,
            oldSwapchain=old,
        )
        for image in listing("VkImage", vk.vkGetSwapchainImagesKHR, device.handle, handle):
            self.images.append(
                SwapchainImage(device, image, self.size, format, bool(usage & copies))
            )
        return handle

    def _choose_format(self) -> Format:
        """Avoid sRGB formats, because the video and the overlay are already gamma-encoded."""
        ask, adapter = vk.vkGetPhysicalDeviceSurfaceFormatsKHR, self.device.adapter
        offered = {
            each.format
            for each in listing("VkSurfaceFormatKHR", ask, adapter.handle, self._surface)
            if each.colorSpace == vk.VK_COLOR_SPACE_SRGB_NONLINEAR_KHR
        }
        for format in _FORMATS:
            if format.value in offered:
                return format
        raise DeviceError("the display has no 8-bit or 10-bit UNORM format; use 24-bit colour")

    def _check(self, result: int, doing: str) -> None:
        if result == vk.VK_ERROR_OUT_OF_DATE_KHR:
            raise OutOfDateError(f"the window changed while {doing}; try again")
        if check(result, doing) == vk.VK_SUBOPTIMAL_KHR:
            # If this swapchain has been suboptimal from the start, a new one would be too.
            self.stale |= self._was_optimal

    def acquire(self) -> Image | None:
        return self._acquire(_ACQUIRE_SECONDS)

    def _acquire(self, seconds: float) -> Image | None:
        if not self.images:
            return None
        semaphore, last_use = self._acquired[0]
        if last_use:
            last_use.wait()
        result = vk.vkAcquireNextImageKHR(
            self.device.handle, self._handle, int(seconds * 1e9), semaphore, NULL, self._index
        )
        self._check(result, "acquiring a swapchain image")
        return None if result in _NO_IMAGE else self.images[int(self._index[0])]

    def submit(self, commands: Sequence[CommandBuffer]) -> None:
        semaphore, _ = self._acquired.popleft()
        ticket = self.device.submit(commands, wait=semaphore, signal=self._drawn[self._index[0]])
        self._acquired.append((semaphore, ticket))

    def present(self) -> None:
        queue = self.device.queue(Access.PROTECTED).handle
        result = vk.vkQueuePresentKHR(queue, self._presents[self._index[0]])
        self._check(result, "presenting")
        self._was_optimal |= result == vk.VK_SUCCESS

    def close(self) -> None:
        for image in self.images:
            image.close()
        super().close()


def present_mode(device: Device, surface: Handle, vsync: bool) -> int:
    """Return FIFO for vsync, and also if the surface offers no faster mode."""
    ask = vk.vkGetPhysicalDeviceSurfacePresentModesKHR
    offered = listing("VkPresentModeKHR", ask, device.adapter.handle, surface)
    unpaced = () if vsync else (vk.VK_PRESENT_MODE_IMMEDIATE_KHR, vk.VK_PRESENT_MODE_MAILBOX_KHR)
    return int(next((mode for mode in unpaced if mode in offered), vk.VK_PRESENT_MODE_FIFO_KHR))


def _extent(limits: Struct, wanted: tuple[int, int]) -> tuple[int, int]:
    if limits.currentExtent.width != _ANY_EXTENT:
        return limits.currentExtent.width, limits.currentExtent.height
    least, most = limits.minImageExtent, limits.maxImageExtent
    return (
        min(max(wanted[0], least.width), most.width),
        min(max(wanted[1], least.height), most.height),
    )
