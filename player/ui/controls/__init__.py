"""The control bar, the keys and their help."""
