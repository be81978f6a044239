"""Controls, menus, panels and overlays. They give draw lists and commands, and use no Vulkan."""
