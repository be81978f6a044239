"""Images and semaphores that two processes share through file descriptors.

Between uses a shared image belongs to `VK_QUEUE_FAMILY_EXTERNAL`. Whoever uses it acquires it
first and releases it afterwards, with no change of layout.
"""

import os
from typing import Any, NamedTuple

from player.errors import CannotShareError, DeviceError
from player.gpu.binding import NULL, Struct, chain, check, ffi, query, struct, vk
from player.gpu.objects import memory
from player.gpu.objects.access import Access
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format, Image
from player.gpu.objects.owned import Owned
from player.gpu.startup import adapter as offered
from player.gpu.startup.adapter import Adapter
from player.model.protection import Protection

_USAGE = vk.VK_IMAGE_USAGE_TRANSFER_SRC_BIT | vk.VK_IMAGE_USAGE_TRANSFER_DST_BIT
_OPAQUE = vk.VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT
_DMA_BUF = vk.VK_EXTERNAL_MEMORY_HANDLE_TYPE_DMA_BUF_BIT_EXT
_SYNC_FILE = vk.VK_EXTERNAL_SEMAPHORE_HANDLE_TYPE_SYNC_FD_BIT
_LINEAR = 0  # DRM_FORMAT_MOD_LINEAR, which suits images that are only copied
_STANDARD_ERROR = 2


class ExportedMemory(NamedTuple):
    """What the importer of an image must know, beside its format, its size and the descriptor."""

    is_dma_buf: bool
    size: int
    memory_type: int
    planes: tuple[tuple[int, int], ...]  # of a dma-buf: each plane's offset and row pitch


def _tiling(is_dma_buf: bool) -> int:
    modifier = vk.VK_IMAGE_TILING_DRM_FORMAT_MODIFIER_EXT
    return int(modifier if is_dma_buf else vk.VK_IMAGE_TILING_OPTIMAL)


def _has_linear_modifier(adapter: Adapter, format: Format) -> bool:
    listed = struct("VkDrmFormatModifierPropertiesListEXT")
    properties = struct("VkFormatProperties2", pNext=listed)
    vk.vkGetPhysicalDeviceFormatProperties2(adapter.handle, format.value, properties)
    modifiers = ffi.new("VkDrmFormatModifierPropertiesEXT[]", listed.drmFormatModifierCount)
    listed.pDrmFormatModifierProperties = modifiers
    vk.vkGetPhysicalDeviceFormatProperties2(adapter.handle, format.value, properties)
    copies = vk.VK_FORMAT_FEATURE_TRANSFER_SRC_BIT | vk.VK_FORMAT_FEATURE_TRANSFER_DST_BIT
    return any(
        each.drmFormatModifier == _LINEAR
        and each.drmFormatModifierTilingFeatures & copies == copies
        for each in modifiers
    )


def can_share(adapter: Adapter, format: Format, *, protected: bool, dma_buf: bool) -> bool:
    """Whether the device can both export and import such images, as that kind of handle."""
    needed = offered.DMA_BUF_EXTENSIONS if dma_buf else {offered.MEMORY_FD_EXTENSION}
    if not needed <= adapter.extensions or (dma_buf and not _has_linear_modifier(adapter, format)):
        return False
    handle_type = _DMA_BUF if dma_buf else _OPAQUE
    links = [struct("VkPhysicalDeviceExternalImageFormatInfo", handleType=handle_type)]
    if dma_buf:
        kind = "VkPhysicalDeviceImageDrmFormatModifierInfoEXT"
        links.append(struct(kind, drmFormatModifier=_LINEAR))
    question = struct(
        "VkPhysicalDeviceImageFormatInfo2",
        pNext=chain(links),
        format=format.value,
        type=vk.VK_IMAGE_TYPE_2D,
        tiling=_tiling(dma_buf),
        usage=_USAGE,
        flags=vk.VK_IMAGE_CREATE_PROTECTED_BIT if protected else 0,
    )
    external = struct("VkExternalImageFormatProperties")
    answer = struct("VkImageFormatProperties2", pNext=external)
    if vk.vkGetPhysicalDeviceImageFormatProperties2(adapter.handle, question, answer) < 0:
        return False
    both = vk.VK_EXTERNAL_MEMORY_FEATURE_EXPORTABLE_BIT
    both |= vk.VK_EXTERNAL_MEMORY_FEATURE_IMPORTABLE_BIT
    return bool(external.externalMemoryProperties.externalMemoryFeatures & both == both)


def handle_type(adapter: Adapter, format: Format, protection: Protection) -> str | None:
    """How such images are shared at this level: `dma-buf`, `opaque-fd`, or not at all.

    Anyone may map a dma-buf, so it is used only where the hardware keeps its contents in.
    """
    protected = protection is not Protection.OFF
    is_hardware = protection is Protection.HARDWARE
    if is_hardware and can_share(adapter, format, protected=True, dma_buf=True):
        return "dma-buf"
    return "opaque-fd" if can_share(adapter, format, protected=protected, dma_buf=False) else None


def has_sync_files(adapter: Adapter) -> bool:
    """Whether a semaphore's signal can pass from one process to another as a sync file.

    Opaque semaphores are not used. A wait on one never ends if the other process dies first.
    """
    if offered.SEMAPHORE_FD_EXTENSION not in adapter.extensions:
        return False
    question = struct("VkPhysicalDeviceExternalSemaphoreInfo", handleType=_SYNC_FILE)
    ask = vk.vkGetPhysicalDeviceExternalSemaphoreProperties
    answer = query("VkExternalSemaphoreProperties", ask, adapter.handle, question)
    both = vk.VK_EXTERNAL_SEMAPHORE_FEATURE_EXPORTABLE_BIT
    both |= vk.VK_EXTERNAL_SEMAPHORE_FEATURE_IMPORTABLE_BIT
    return bool(answer.externalSemaphoreFeatures & both == both)


def _function(device: Device, name: str) -> Any:
    if (function := device.cache.get(name)) is None:
        address = vk.vkGetDeviceProcAddr(device.handle, name.encode())
        function = device.cache[name] = ffi.cast(f"PFN_{name}", address)
    return function


class _SharedImage(Image):
    def __init__(self, device: Device, size: tuple[int, int], format: Format) -> None:
        resting = vk.VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL
        super().__init__(device, "shared frame", size, format, Access.PROTECTED, resting)
        self._is_protected = device.protects(self.access)

    def _create(self, is_dma_buf: bool, modifier: Struct) -> Struct:
        """Make the image, and return its memory requirements."""
        handle_types = _DMA_BUF if is_dma_buf else _OPAQUE
        external = struct("VkExternalMemoryImageCreateInfo", handleTypes=handle_types)
        self.handle = self.create(
            "Image",
            pNext=chain([external, modifier] if is_dma_buf else [external]),
            flags=vk.VK_IMAGE_CREATE_PROTECTED_BIT if self._is_protected else 0,
            imageType=vk.VK_IMAGE_TYPE_2D,
            format=self.format.value,
            extent=(*self.size, 1),
            mipLevels=1,
            arrayLayers=1,
            samples=1,
            tiling=_tiling(is_dma_buf),
            usage=_USAGE,
        )
        ask = vk.vkGetImageMemoryRequirements
        return query("VkMemoryRequirements", ask, self.device.handle, self.handle)

    def _allocate(self, needs: Struct, link: Struct) -> None:
        """RADV shares only dedicated allocations, and every driver accepts them."""
        dedicated = struct("VkMemoryDedicatedAllocateInfo", image=self.handle)
        links = link, dedicated
        self.memory = memory.allocate(self, needs, protected=self._is_protected, links=links)

    def _bind(self) -> None:
        result = vk.vkBindImageMemory(self.device.handle, self.handle, self.memory, 0)
        check(result, "binding shared memory")


class ExportedImage(_SharedImage):
    """A protected image whose memory another process may import. Clear it before exporting it."""

    def __init__(self, device: Device, size: tuple[int, int], format: Format) -> None:
        adapter, protection = device.adapter, device.protection
        if not (kind := handle_type(adapter, format, protection)):
            raise CannotShareError(
                f"{adapter.name} cannot share {'protected ' * (protection is not Protection.OFF)}"
                f"{format.name} images with another process; leave out --isolate"
            )
        super().__init__(device, size, format)
        is_dma_buf = kind == "dma-buf"
        linear = struct("VkImageDrmFormatModifierListCreateInfoEXT", pDrmFormatModifiers=[_LINEAR])
        needs = self._create(is_dma_buf, linear)
        self._handle_type = _DMA_BUF if is_dma_buf else _OPAQUE
        self._allocate(needs, struct("VkExportMemoryAllocateInfo", handleTypes=self._handle_type))
        self._bind()
        chosen = memory.choose_type(
            adapter.memory_types, needs.memoryTypeBits, protected=self._is_protected, mapped=False
        )
        planes = tuple(map(self._plane, range(format.plane_count))) if is_dma_buf else ()
        self.description = ExportedMemory(is_dma_buf, needs.size, chosen.index, planes)

    def _plane(self, index: int) -> tuple[int, int]:
        aspect = vk.VK_IMAGE_ASPECT_MEMORY_PLANE_0_BIT_EXT << index
        plane = struct("VkImageSubresource", aspectMask=aspect)
        ask = vk.vkGetImageSubresourceLayout
        layout = query("VkSubresourceLayout", ask, self.device.handle, self.handle, plane)
        return layout.offset, layout.rowPitch

    def export(self) -> int:
        """A new descriptor for its memory, which the caller must close."""
        info = struct("VkMemoryGetFdInfoKHR", memory=self.memory, handleType=self._handle_type)
        descriptor = ffi.new("int*")
        result = _function(self.device, "vkGetMemoryFdKHR")(self.device.handle, info, descriptor)
        check(result, "exporting an image")
        return _new_descriptor(descriptor[0])


class ImportedImage(_SharedImage):
    """Another process's `ExportedImage`. The caller keeps `descriptor`, and must close it.

    Raises `ValueError` if the description cannot be that of such an image.
    """

    def __init__(
        self,
        device: Device,
        size: tuple[int, int],
        format: Format,
        described: ExportedMemory,
        descriptor: int,
    ) -> None:
        is_dma_buf = described.is_dma_buf
        if (
            is_dma_buf != (handle_type(device.adapter, format, device.protection) == "dma-buf")
            or len(described.planes) != format.plane_count * is_dma_buf
            or not all(0 <= n < described.size for plane in described.planes for n in plane)
            or not 0 <= described.memory_type < len(device.adapter.memory_types)
        ):
            raise ValueError("not a description of this image")
        super().__init__(device, size, format)
        layouts = [struct("VkSubresourceLayout", offset=o, rowPitch=p) for o, p in described.planes]
        explicit = struct(
            "VkImageDrmFormatModifierExplicitCreateInfoEXT",
            drmFormatModifier=_LINEAR,
            pPlaneLayouts=layouts,
        )
        needs = self._create(is_dma_buf, explicit)
        if needs.size > described.size or (needs.size != described.size and not is_dma_buf):
            raise ValueError("not the size of this image")
        needs.memoryTypeBits &= 1 << described.memory_type
        # A successful import takes the descriptor over, and a failed one does not.
        given, kind = os.dup(descriptor), _DMA_BUF if is_dma_buf else _OPAQUE
        try:
            self._allocate(needs, struct("VkImportMemoryFdInfoKHR", handleType=kind, fd=given))
        except BaseException:
            os.close(given)
            raise
        self._bind()


class SharedSemaphore(Owned):
    """A binary semaphore whose signal leaves or arrives as a sync file."""

    def __init__(self, device: Device) -> None:
        super().__init__(device, "shared semaphore")
        exported = struct("VkExportSemaphoreCreateInfo", handleTypes=_SYNC_FILE)
        self.handle = self.create("Semaphore", pNext=exported)

    def export_signal(self) -> int | None:
        """Take the pending signal. None if it has happened; otherwise the caller closes it."""
        info = struct("VkSemaphoreGetFdInfoKHR", semaphore=self.handle, handleType=_SYNC_FILE)
        descriptor = ffi.new("int*")
        result = _function(self.device, "vkGetSemaphoreFdKHR")(self.device.handle, info, descriptor)
        check(result, "exporting a semaphore")
        return None if descriptor[0] < 0 else _new_descriptor(descriptor[0])

    def import_signal(self, descriptor: int) -> None:
        """Have the next wait on this semaphore wait for a sync file, which this call closes."""
        info = struct(
            "VkImportSemaphoreFdInfoKHR",
            pNext=NULL,
            semaphore=self.handle,
            flags=vk.VK_SEMAPHORE_IMPORT_TEMPORARY_BIT,
            handleType=_SYNC_FILE,
            fd=descriptor,
        )
        result = _function(self.device, "vkImportSemaphoreFdKHR")(self.device.handle, info)
        if result < 0:
            os.close(descriptor)
        check(result, "importing a semaphore")


def _new_descriptor(number: int) -> int:
    """Khronos' mock driver reports success but gives a standard stream, which must stay open."""
    if number <= _STANDARD_ERROR:
        raise DeviceError("the driver exported no descriptor; leave out --isolate")
    return number
