"""Sampler YCbCr conversions, through which shaders read multi-planar images."""

from typing import NamedTuple

from player.gpu.binding import check, query, struct, vk
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format
from player.gpu.objects.owned import Owned
from player.model.frames import Matrix

SAMPLED_USAGE = vk.VK_IMAGE_USAGE_SAMPLED_BIT | vk.VK_IMAGE_USAGE_TRANSFER_DST_BIT
_MODELS = {
    None: vk.VK_SAMPLER_YCBCR_MODEL_CONVERSION_YCBCR_IDENTITY,
    Matrix.BT601: vk.VK_SAMPLER_YCBCR_MODEL_CONVERSION_YCBCR_601,
    Matrix.BT709: vk.VK_SAMPLER_YCBCR_MODEL_CONVERSION_YCBCR_709,
    Matrix.BT2020: vk.VK_SAMPLER_YCBCR_MODEL_CONVERSION_YCBCR_2020,
}
_LOCATIONS = {0.0: vk.VK_CHROMA_LOCATION_COSITED_EVEN, 0.5: vk.VK_CHROMA_LOCATION_MIDPOINT}
_SITE_FEATURES = {
    0.0: vk.VK_FORMAT_FEATURE_COSITED_CHROMA_SAMPLES_BIT,
    0.5: vk.VK_FORMAT_FEATURE_MIDPOINT_CHROMA_SAMPLES_BIT,
}
_NEEDED_FEATURES = (
    vk.VK_FORMAT_FEATURE_TRANSFER_DST_BIT
    | vk.VK_FORMAT_FEATURE_SAMPLED_IMAGE_FILTER_LINEAR_BIT
    | vk.VK_FORMAT_FEATURE_SAMPLED_IMAGE_YCBCR_CONVERSION_LINEAR_FILTER_BIT
)


class Conversion(NamedTuple):
    format: Format
    matrix: Matrix | None  # None expands the range only, and gives (Cr, Y, Cb)
    full_range: bool
    siting: tuple[float, float]  # each one of `chroma_sites`


def chroma_sites(device: Device, format: Format) -> list[float]:
    """The chroma sitings that a sampler offers. There are none if it cannot filter the format."""
    ask, adapter = vk.vkGetPhysicalDeviceFormatProperties, device.adapter
    features = query("VkFormatProperties", ask, adapter.handle, format.value).optimalTilingFeatures
    if features & _NEEDED_FEATURES != _NEEDED_FEATURES:
        return []
    return [site for site, feature in _SITE_FEATURES.items() if features & feature]


class YcbcrSampler(Owned):
    """A bilinear sampler with a conversion. The image's view and the pipeline must both use it."""

    def __init__(self, device: Device, conversion: Conversion) -> None:
        super().__init__(device, f"{conversion.format.name} sampler")
        self.format, matrix, full_range, (across, down) = conversion
        handle = self.create(
            "SamplerYcbcrConversion",
            format=self.format.value,
            ycbcrModel=_MODELS[matrix],
            ycbcrRange=vk.VK_SAMPLER_YCBCR_RANGE_ITU_FULL
            if full_range
            else vk.VK_SAMPLER_YCBCR_RANGE_ITU_NARROW,
            xChromaOffset=_LOCATIONS[across],
            yChromaOffset=_LOCATIONS[down],
            chromaFilter=vk.VK_FILTER_LINEAR,
        )
        self.link = struct("VkSamplerYcbcrConversionInfo", conversion=handle)  # for a pNext
        self.handle = self.sampler(vk.VK_FILTER_LINEAR, pNext=self.link)
        self.descriptor_count = self._descriptor_count()

    def _descriptor_count(self) -> int:
        """How many of a pool's descriptors one image takes. It may be one for each plane."""
        info = struct(
            "VkPhysicalDeviceImageFormatInfo2",
            format=self.format.value,
            type=vk.VK_IMAGE_TYPE_2D,
            usage=SAMPLED_USAGE,
        )
        needs = struct("VkSamplerYcbcrConversionImageFormatProperties")
        result = vk.vkGetPhysicalDeviceImageFormatProperties2(
            self.device.adapter.handle, info, struct("VkImageFormatProperties2", pNext=needs)
        )
        check(result, f"asking for {self.format.name} images")
        return max(int(needs.combinedImageSamplerDescriptorCount), 1)


def shared_sampler(device: Device, conversion: Conversion) -> YcbcrSampler:
    """Kept for the device's life, as the pipelines that are built on it are."""
    sampler: YcbcrSampler = device.cache.get(conversion) or YcbcrSampler(device, conversion)
    device.cache[conversion] = sampler
    return sampler
