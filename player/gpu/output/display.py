"""Presents straight to a monitor through VK_KHR_display, with no window system."""

from collections.abc import Sequence

from player.gpu.binding import NULL, Handle, Struct, create, listing, query, struct, vk
from player.gpu.startup.instance import Instance

FALLBACK_SIZE = (1920, 1080)
_FALLBACK_MILLIHERTZ = 60_000


class DirectDisplay:
    """Makes a surface on a device's first display, in the display's native mode."""

    # Up to Mesa 25.0, only the first open instance is DRM master and lists displays.
    exclusive = True

    def instance_extensions(self) -> Sequence[str]:
        return "VK_KHR_surface", "VK_KHR_display"

    def create_surface(self, instance: Instance, physical_device: Handle) -> Handle:
        ask = vk.vkGetPhysicalDeviceDisplayPropertiesKHR
        for display in listing("VkDisplayPropertiesKHR", ask, physical_device):
            if (plane := _plane_for(physical_device, display.display)) is None:
                continue
            index, stack_index = plane
            mode, size = _mode_for(physical_device, display)
            ask = vk.vkGetDisplayPlaneCapabilitiesKHR
            alphas = query(
                "VkDisplayPlaneCapabilitiesKHR", ask, physical_device, mode, index
            ).supportedAlpha
            # `mask & -mask` picks the lowest bit, which is IDENTITY or OPAQUE where offered.
            transforms = display.supportedTransforms
            info = struct(
                "VkDisplaySurfaceCreateInfoKHR",
                displayMode=mode,
                planeIndex=index,
                planeStackIndex=stack_index,
                transform=transforms & -transforms or vk.VK_SURFACE_TRANSFORM_IDENTITY_BIT_KHR,
                globalAlpha=1.0,
                alphaMode=alphas & -alphas or vk.VK_DISPLAY_PLANE_ALPHA_OPAQUE_BIT_KHR,
                imageExtent=size,
            )
            return create("VkSurfaceKHR", vk.vkCreateDisplayPlaneSurfaceKHR, instance.handle, info)
        return None


def _mode_for(physical_device: Handle, display: Struct) -> tuple[Handle, tuple[int, int]]:
    """Choose the fastest mode of the native size. If none is listed, ask for 1080p60."""
    native = (display.physicalResolution.width, display.physicalResolution.height)
    ask = vk.vkGetDisplayModePropertiesKHR
    ranked = {}
    for mode in listing("VkDisplayModePropertiesKHR", ask, physical_device, display.display):
        size = (mode.parameters.visibleRegion.width, mode.parameters.visibleRegion.height)
        if mode.displayMode:
            ranked[size == native, size, mode.parameters.refreshRate] = mode.displayMode, size
    if ranked:
        return ranked[max(ranked)]
    info = struct("VkDisplayModeCreateInfoKHR", parameters=(FALLBACK_SIZE, _FALLBACK_MILLIHERTZ))
    ask = vk.vkCreateDisplayModeKHR
    return create("VkDisplayModeKHR", ask, physical_device, display.display, info), FALLBACK_SIZE


def _plane_for(physical_device: Handle, display: Handle) -> tuple[int, int] | None:
    """Return the index and stack index of a free plane that can show on `display`."""
    ask = vk.vkGetPhysicalDeviceDisplayPlanePropertiesKHR
    planes = listing("VkDisplayPlanePropertiesKHR", ask, physical_device)
    if not planes:  # older builds of Khronos' mock driver have a display but list no plane
        return 0, 0
    for index, plane in enumerate(planes):
        reachable = listing(
            "VkDisplayKHR", vk.vkGetDisplayPlaneSupportedDisplaysKHR, physical_device, index
        )
        # Khronos' mock driver lists a null handle in place of its display.
        if plane.currentDisplay in (NULL, display) and {display, NULL} & set(reachable):
            return index, plane.currentStackIndex
    return None
