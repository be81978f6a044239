"""What controls and overlays are drawn with."""
