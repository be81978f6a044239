"""Controls, overlays and the key table.
Yields draw lists and commands; knows no Vulkan.
"""
