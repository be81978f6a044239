"""Containers to samples: MP4 by our own code, the rest by FFmpeg."""
