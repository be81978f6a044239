"""What one physical device offers.

Each feature is queried, since a driver may list an extension and still lack its feature.
"""

from dataclasses import dataclass

from player.gpu import layer
from player.gpu.binding import (
    NULL,
    Handle,
    api_version,
    chain,
    check,
    ffi,
    listing,
    query,
    struct,
    text,
    vk,
    zero_initialize_features,
)
from player.gpu.startup.instance import Instance

PIPELINE_ACCESS_EXTENSION = "VK_EXT_pipeline_protected_access"
ZERO_INITIALIZE_EXTENSION = "VK_EXT_zero_initialize_device_memory"
SYNCHRONIZATION2_EXTENSION = "VK_KHR_synchronization2"
SWAPCHAIN_EXTENSION = "VK_KHR_swapchain"
PRESENT_WAIT_EXTENSIONS = ("VK_KHR_present_id", "VK_KHR_present_wait")
MEMORY_FD_EXTENSION = "VK_KHR_external_memory_fd"
SEMAPHORE_FD_EXTENSION = "VK_KHR_external_semaphore_fd"
DMA_BUF_EXTENSIONS = {
    MEMORY_FD_EXTENSION,
    "VK_EXT_external_memory_dma_buf",
    "VK_EXT_image_drm_format_modifier",
    "VK_KHR_image_format_list",
}
_KINDS = ("other", "integrated", "discrete", "virtual", "cpu")  # by VkPhysicalDeviceType


@dataclass(frozen=True)
class QueueFamily:
    index: int
    count: int
    graphics: bool
    compute: bool
    protected: bool
    presents: bool  # True when there is no surface


@dataclass(frozen=True)
class MemoryType:
    index: int
    heap: int
    heap_size: int
    device_local: bool
    host_visible: bool
    host_coherent: bool
    protected: bool


def _uuid_text(uuid: bytes) -> str:
    return "-".join(part.hex() for part in (uuid[:4], uuid[4:6], uuid[6:8], uuid[8:10], uuid[10:]))


class Adapter:
    """A physical device, as seen through one instance and for one surface, if any."""

    def __init__(self, instance: Instance, index: int, handle: Handle, surface: Handle) -> None:
        self.instance = instance
        self.index = index
        self.handle = handle
        self._properties = query(
            "VkPhysicalDeviceProperties", vk.vkGetPhysicalDeviceProperties, handle
        )
        self.name = text(self._properties.deviceName)
        self.kind: str = _KINDS[self._properties.deviceType]
        self.api_version: int = self._properties.apiVersion
        self.max_storage_buffer_size: int = self._properties.limits.maxStorageBufferRange
        found = listing(
            "VkExtensionProperties", vk.vkEnumerateDeviceExtensionProperties, handle, NULL
        )
        self.extensions = {text(extension.extensionName) for extension in found}
        layers = listing("VkLayerProperties", vk.vkEnumerateDeviceLayerProperties, handle)
        self.layers = [text(each.layerName) for each in layers]  # all that are active
        # True also when the layer was switched on from outside, as by `pplay emulate`.
        # An installed, implicit copy of the layer has a suffix on its name.
        self.emulated = instance.emulates or any(
            name.startswith(layer.LAYER_NAME) for name in self.layers
        )

        self.driver = f"version {self._properties.driverVersion:#x}"
        self.driver_id: str | None = None  # a VkDriverId, by name
        self.protected_memory = self.protected_no_fault = self.takes_packed_pass = False
        self.pipeline_protected_access = self.zero_initialize = self.synchronization2 = False
        self.present_wait = self.ycbcr_conversion = False
        self.uuid = self.driver_uuid = _uuid_text(bytes(16))
        if self.api_version >= api_version(1, 1):
            self._read_features()
            self._read_properties()
        self.queue_families = self._read_queue_families(surface)
        self.memory_types = self._read_memory_types()
        self.presents = SWAPCHAIN_EXTENSION in self.extensions and any(
            family.presents for family in self.queue_families
        )
        # None when there is no surface to ask about.
        self.surface_protected = self._read_surface_protection(surface) if surface else None

    @property
    def identity(self) -> str:
        """A name for this device that is the same in every instance, which its index is not.

        The device's UUID is not enough: one GPU may have two drivers, and some software renderers
        leave both UUIDs zero.
        """
        return f"{self.uuid}/{self.driver_uuid}/{self.name.lower()}"

    def _read_features(self) -> None:
        protected = struct("VkPhysicalDeviceProtectedMemoryFeatures")
        pipelines = struct("VkPhysicalDevicePipelineProtectedAccessFeaturesEXT")
        submits = struct("VkPhysicalDeviceSynchronization2Features")
        zeros, offers_zeros = zero_initialize_features()
        ycbcr = struct("VkPhysicalDeviceSamplerYcbcrConversionFeatures")
        asked = [protected, ycbcr]
        if PIPELINE_ACCESS_EXTENSION in self.extensions or self.api_version >= api_version(1, 4):
            asked.append(pipelines)
        if SYNCHRONIZATION2_EXTENSION in self.extensions or self.api_version >= api_version(1, 3):
            asked.append(submits)
        if ZERO_INITIALIZE_EXTENSION in self.extensions:
            asked.append(zeros)
        ids = struct("VkPhysicalDevicePresentIdFeaturesKHR")
        waits = struct("VkPhysicalDevicePresentWaitFeaturesKHR")
        if self.extensions.issuperset(PRESENT_WAIT_EXTENSIONS):
            asked += [ids, waits]
        features = struct("VkPhysicalDeviceFeatures2", pNext=chain(asked))
        vk.vkGetPhysicalDeviceFeatures2(self.handle, features)
        self.protected_memory = bool(protected.protectedMemory)
        self.pipeline_protected_access = bool(pipelines.pipelineProtectedAccess)
        self.synchronization2 = bool(submits.synchronization2)
        self.present_wait = bool(ids.presentId and waits.presentWait)
        self.zero_initialize = offers_zeros()
        self.ycbcr_conversion = bool(ycbcr.samplerYcbcrConversion)
        # Only a software renderer gains from the packed video path, which stores 64-bit words.
        self.takes_packed_pass = self.kind == "cpu" and bool(features.features.shaderInt64)

    def _read_properties(self) -> None:
        protected = struct("VkPhysicalDeviceProtectedMemoryProperties")
        driver = struct("VkPhysicalDeviceDriverProperties")
        ids = struct("VkPhysicalDeviceIDProperties")
        asked = [protected, ids]
        if "VK_KHR_driver_properties" in self.extensions or self.api_version >= api_version(1, 2):
            asked.append(driver)
        properties = struct("VkPhysicalDeviceProperties2", pNext=chain(asked))
        vk.vkGetPhysicalDeviceProperties2(self.handle, properties)
        self.protected_no_fault = bool(protected.protectedNoFault)
        self.uuid, self.driver_uuid = map(
            _uuid_text, (bytes(ids.deviceUUID), bytes(ids.driverUUID))
        )
        self.driver = f"{text(driver.driverName)} {text(driver.driverInfo)}".strip() or self.driver
        if driver.driverID:
            self.driver_id = ffi.string(ffi.cast("VkDriverId", driver.driverID))

    def _read_queue_families(self, surface: Handle) -> list[QueueFamily]:
        def presents(index: int) -> bool:
            supported = ffi.new("VkBool32*", True)
            if surface:
                ask = vk.vkGetPhysicalDeviceSurfaceSupportKHR
                result = ask(self.handle, index, surface, supported)
                # Mesa answers so for a GPU whose buffers a Wayland compositor cannot take.
                # Another device may still present there.
                if result == vk.VK_ERROR_SURFACE_LOST_KHR:
                    return False
                check(result, "asking about the surface")
            return bool(supported[0])

        families = listing(
            "VkQueueFamilyProperties", vk.vkGetPhysicalDeviceQueueFamilyProperties, self.handle
        )
        return [
            QueueFamily(
                index,
                family.queueCount,
                graphics=bool(family.queueFlags & vk.VK_QUEUE_GRAPHICS_BIT),
                compute=bool(family.queueFlags & vk.VK_QUEUE_COMPUTE_BIT),
                protected=bool(family.queueFlags & vk.VK_QUEUE_PROTECTED_BIT),
                presents=presents(index),
            )
            for index, family in enumerate(families)
        ]

    def _read_memory_types(self) -> list[MemoryType]:
        memory = query(
            "VkPhysicalDeviceMemoryProperties", vk.vkGetPhysicalDeviceMemoryProperties, self.handle
        )
        return [
            MemoryType(
                index,
                kind.heapIndex,
                memory.memoryHeaps[kind.heapIndex].size,
                device_local=bool(kind.propertyFlags & vk.VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT),
                host_visible=bool(kind.propertyFlags & vk.VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT),
                host_coherent=bool(kind.propertyFlags & vk.VK_MEMORY_PROPERTY_HOST_COHERENT_BIT),
                protected=bool(kind.propertyFlags & vk.VK_MEMORY_PROPERTY_PROTECTED_BIT),
            )
            for index, kind in enumerate(memory.memoryTypes[0 : memory.memoryTypeCount])
        ]

    def _read_surface_protection(self, surface: Handle) -> bool:
        if "VK_KHR_surface_protected_capabilities" not in self.instance.extensions:
            return False
        if not self.presents:
            return False
        protection = struct("VkSurfaceProtectedCapabilitiesKHR")
        result = self.instance.function("vkGetPhysicalDeviceSurfaceCapabilities2KHR")(
            self.handle,
            struct("VkPhysicalDeviceSurfaceInfo2KHR", surface=surface),
            struct("VkSurfaceCapabilities2KHR", pNext=protection),
        )
        if result == vk.VK_ERROR_SURFACE_LOST_KHR:  # see `_read_queue_families`
            self.presents = False
            return False
        check(result, "asking whether the surface is protected")
        return bool(protection.supportsProtected)

    def filters(self, format: int) -> bool:
        """Whether images of this format can be read with linear filtering."""
        offer = query(
            "VkFormatProperties", vk.vkGetPhysicalDeviceFormatProperties, self.handle, format
        )
        return bool(
            offer.optimalTilingFeatures & vk.VK_FORMAT_FEATURE_SAMPLED_IMAGE_FILTER_LINEAR_BIT
        )

    def queue_family(self, *, protected: bool) -> QueueFamily | None:
        for family in self.queue_families:
            if family.graphics and family.presents and (family.protected or not protected):
                return family
        return None

    def obstacle(self, *, protected: bool) -> str | None:
        """Why the player cannot run here, as words that follow the device's name."""
        if self.api_version < api_version(1, 1):
            return "has only Vulkan 1.0"
        if self.surface_protected is not None and not self.presents:
            return "cannot present to this display"
        if protected and not self.protected_memory:
            return "does not offer protectedMemory"
        if not self.queue_family(protected=protected):
            return f"has no {'protected ' * protected}graphics queue that can present"
        if protected and self.surface_protected is False:
            return "offers no protected swapchain on this surface (supportsProtected is false)"
        return None
