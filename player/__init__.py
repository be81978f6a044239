"""Protected Player: a video player and compositor built on Vulkan protected memory."""
