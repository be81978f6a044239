"""Decoded sound to the sound device."""
