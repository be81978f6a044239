"""Writes media: encrypted, remuxed and synthetic clips. Playback never imports it."""
