"""Vulkan use that only the audit and the benchmark need."""
