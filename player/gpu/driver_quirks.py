"""Claims of particular drivers that cannot be taken at their word. Imports no Vulkan."""


def window_warning(driver_id: str | None) -> str | None:
    """What may go wrong in a protected window on this driver, named by its VkDriverId."""
    if driver_id != "VK_DRIVER_ID_MESA_RADV":
        return None
    return (
        "RADV claims supportsProtected without asking the compositor, so the window may be black "
        "or garbled; if it is, use --protection emulated, or --display from a text console"
    )
