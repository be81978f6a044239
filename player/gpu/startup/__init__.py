"""The instance, its layers and adapters, and choosing the protection level."""
