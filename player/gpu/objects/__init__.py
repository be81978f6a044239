"""The logical device, and the Vulkan objects that are made on it."""
