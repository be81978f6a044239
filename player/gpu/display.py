"""Presenting straight to a monitor through VK_KHR_display, with no window system."""

from collections.abc import Sequence

from player.gpu.binding import NULL, Handle, create, listing, query, struct, vk
from player.gpu.instance import Instance


class DirectDisplay:
    """A device's first display, in its native mode."""

    def instance_extensions(self) -> Sequence[str]:
        return "VK_KHR_surface", "VK_KHR_display"

    def create_surface(self, instance: Instance, physical_device: Handle) -> Handle:
        ask = vk.vkGetPhysicalDeviceDisplayPropertiesKHR
        for display in listing("VkDisplayPropertiesKHR", ask, physical_device):
            modes = listing(
                "VkDisplayModePropertiesKHR",
                vk.vkGetDisplayModePropertiesKHR,
                physical_device,
                display.display,
            )
            plane = _plane_for(physical_device, display.display)
            if not modes or plane is None:
                continue
            native = (display.physicalResolution.width, display.physicalResolution.height)
            mode = max(modes, key=lambda each: (_size(each) == native, each.parameters.refreshRate))
            index, stack_index = plane
            alphas = query(
                "VkDisplayPlaneCapabilitiesKHR",
                vk.vkGetDisplayPlaneCapabilitiesKHR,
                physical_device,
                mode.displayMode,
                index,
            ).supportedAlpha
            info = struct(
                "VkDisplaySurfaceCreateInfoKHR",
                displayMode=mode.displayMode,
                planeIndex=index,
                planeStackIndex=stack_index,
                transform=vk.VK_SURFACE_TRANSFORM_IDENTITY_BIT_KHR,
                globalAlpha=1.0,
                alphaMode=alphas & -alphas or vk.VK_DISPLAY_PLANE_ALPHA_OPAQUE_BIT_KHR,
                imageExtent=_size(mode),
            )
            return create("VkSurfaceKHR", vk.vkCreateDisplayPlaneSurfaceKHR, instance.handle, info)
        return None


def _size(mode: Handle) -> tuple[int, int]:
    return mode.parameters.visibleRegion.width, mode.parameters.visibleRegion.height


def _plane_for(physical_device: Handle, display: Handle) -> tuple[int, int] | None:
    """The index and stack index of a plane that can show on `display` and is free to."""
    ask = vk.vkGetPhysicalDeviceDisplayPlanePropertiesKHR
    for index, plane in enumerate(listing("VkDisplayPlanePropertiesKHR", ask, physical_device)):
        reachable = listing(
            "VkDisplayKHR", vk.vkGetDisplayPlaneSupportedDisplaysKHR, physical_device, index
        )
        if plane.currentDisplay in (NULL, display) and display in reachable:
            return index, plane.currentStackIndex
    return None
