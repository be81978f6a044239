"""Asks a driver which formats work in protected memory, and how that memory can be shared.

These are only queries. No image is created, and no handle is passed to another process.
"""

from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import Any

from player.gpu.binding import Struct, chain, ffi, query, struct, vk
from player.gpu.startup.adapter import Adapter

_Facts = dict[str, Any]

_RGB_AND_PLANE_FORMATS = {
    "R8": vk.VK_FORMAT_R8_UNORM,
    "R8G8": vk.VK_FORMAT_R8G8_UNORM,
    "R16": vk.VK_FORMAT_R16_UNORM,
    "R16G16": vk.VK_FORMAT_R16G16_UNORM,
    "R8G8B8A8": vk.VK_FORMAT_R8G8B8A8_UNORM,
    "B8G8R8A8": vk.VK_FORMAT_B8G8R8A8_UNORM,
    "A2B10G10R10": vk.VK_FORMAT_A2B10G10R10_UNORM_PACK32,
}
_YCBCR_FORMATS = {
    "NV12": vk.VK_FORMAT_G8_B8R8_2PLANE_420_UNORM,
    "P010": vk.VK_FORMAT_G10X6_B10X6R10X6_2PLANE_420_UNORM_3PACK16,
    "P016": vk.VK_FORMAT_G16_B16R16_2PLANE_420_UNORM,
}
_OPAQUE_FD = vk.VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT
_DMA_BUF = vk.VK_EXTERNAL_MEMORY_HANDLE_TYPE_DMA_BUF_BIT_EXT
# Each kind of handle, with its bit and the extension without which it may not be asked about.
_HANDLES = {
    "opaque_fd": (_OPAQUE_FD, "VK_KHR_external_memory_fd"),
    "dma_buf": (_DMA_BUF, "VK_EXT_external_memory_dma_buf"),
}
_SAMPLED = vk.VK_IMAGE_USAGE_SAMPLED_BIT | vk.VK_IMAGE_USAGE_TRANSFER_DST_BIT
_CHROMA_SITES = (
    vk.VK_FORMAT_FEATURE_COSITED_CHROMA_SAMPLES_BIT
    | vk.VK_FORMAT_FEATURE_MIDPOINT_CHROMA_SAMPLES_BIT
)


def protected_formats(adapter: Adapter) -> list[_Facts]:
    """What protected images of each video and target format can do. See docs/doctor.md."""
    if not adapter.protected_memory:
        return []
    formats = _RGB_AND_PLANE_FORMATS | _YCBCR_FORMATS
    return [{"name": name, **_describe(adapter, format)} for name, format in formats.items()]


def protected_buffer_handles(adapter: Adapter) -> _Facts | None:
    """Whether a protected buffer can be exported and imported, for each kind of handle."""
    if not adapter.protected_memory:
        return None
    handles = {}
    for name, (bit, extension) in _HANDLES.items():
        answer = struct("VkExternalBufferProperties")
        if extension in adapter.extensions:
            info = struct(
                "VkPhysicalDeviceExternalBufferInfo",
                flags=vk.VK_BUFFER_CREATE_PROTECTED_BIT,
                usage=vk.VK_BUFFER_USAGE_TRANSFER_SRC_BIT | vk.VK_BUFFER_USAGE_TRANSFER_DST_BIT,
                handleType=bit,
            )
            vk.vkGetPhysicalDeviceExternalBufferProperties(adapter.handle, info, answer)
        handles[name] = _sharing(answer.externalMemoryProperties.externalMemoryFeatures)
    return handles


def _describe(adapter: Adapter, format: int) -> _Facts:
    ask = vk.vkGetPhysicalDeviceFormatProperties
    features = query("VkFormatProperties", ask, adapter.handle, format).optimalTilingFeatures
    sampled = _allows(adapter, format, _SAMPLED)
    converts = sampled and adapter.ycbcr_conversion and bool(features & _CHROMA_SITES)
    modifiers = dict(_modifier_features(adapter, format))
    dma_buf = reduce(or_, modifiers.values(), 0) or _handle_features(adapter, format, "dma_buf")
    return {
        "sampled": sampled,
        "linear_filter": sampled and adapter.filters(format),
        "render_target": _allows(adapter, format, vk.VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT),
        "ycbcr_conversion": converts if format in _YCBCR_FORMATS.values() else None,
        "opaque_fd": _sharing(_handle_features(adapter, format, "opaque_fd")),
        "dma_buf": _sharing(dma_buf),
        "modifiers": [
            {"modifier": f"{modifier:#x}", **_sharing(each)} for modifier, each in modifiers.items()
        ],
    }


def _allows(
    adapter: Adapter,
    format: int,
    usage: int,
    tiling: int = vk.VK_IMAGE_TILING_OPTIMAL,
    question: Struct = ffi.NULL,
    answer: Struct = ffi.NULL,
) -> bool:
    """Whether such a protected image can be made. `question` and `answer` are pNext chains."""
    info = struct(
        "VkPhysicalDeviceImageFormatInfo2",
        pNext=question,
        format=format,
        type=vk.VK_IMAGE_TYPE_2D,
        tiling=tiling,
        usage=usage,
        flags=vk.VK_IMAGE_CREATE_PROTECTED_BIT,
    )
    limits = struct("VkImageFormatProperties2", pNext=answer)
    result = vk.vkGetPhysicalDeviceImageFormatProperties2(adapter.handle, info, limits)
    return bool(result == vk.VK_SUCCESS)


def _handle_features(
    adapter: Adapter, format: int, handle: str, modifier: int | None = None
) -> int:
    """The VkExternalMemoryFeatureFlags of a sampled protected image, or 0."""
    bit, extension = _HANDLES[handle]
    if extension not in adapter.extensions:
        return 0
    question = [struct("VkPhysicalDeviceExternalImageFormatInfo", handleType=bit)]
    tiling = vk.VK_IMAGE_TILING_OPTIMAL
    if modifier is not None:
        tiling = vk.VK_IMAGE_TILING_DRM_FORMAT_MODIFIER_EXT
        kind = "VkPhysicalDeviceImageDrmFormatModifierInfoEXT"
        question.append(struct(kind, drmFormatModifier=modifier))
    answer = struct("VkExternalImageFormatProperties")
    if not _allows(adapter, format, _SAMPLED, tiling, chain(question), answer):
        return 0
    return int(answer.externalMemoryProperties.externalMemoryFeatures)


def _modifier_features(adapter: Adapter, format: int) -> Iterator[tuple[int, int]]:
    """Each DRM format modifier with which a protected image can be a dma-buf, and its features."""
    if "VK_EXT_image_drm_format_modifier" not in adapter.extensions:
        return
    listed = struct("VkDrmFormatModifierPropertiesListEXT")
    properties = struct("VkFormatProperties2", pNext=listed)
    vk.vkGetPhysicalDeviceFormatProperties2(adapter.handle, format, properties)
    items = ffi.new("VkDrmFormatModifierPropertiesEXT[]", listed.drmFormatModifierCount)
    listed.pDrmFormatModifierProperties = items
    vk.vkGetPhysicalDeviceFormatProperties2(adapter.handle, format, properties)
    for item in items[0 : listed.drmFormatModifierCount]:
        if features := _handle_features(adapter, format, "dma_buf", item.drmFormatModifier):
            yield item.drmFormatModifier, features


def _sharing(features: int) -> _Facts:
    return {
        "export": bool(features & vk.VK_EXTERNAL_MEMORY_FEATURE_EXPORTABLE_BIT),
        "import": bool(features & vk.VK_EXTERNAL_MEMORY_FEATURE_IMPORTABLE_BIT),
        "dedicated_only": bool(features & vk.VK_EXTERNAL_MEMORY_FEATURE_DEDICATED_ONLY_BIT),
    }
