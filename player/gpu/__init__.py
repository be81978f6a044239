"""Device, memory, commands, pipelines, window and swapchain.
The only package that imports `vulkan` and `glfw`.
"""
