"""Hides a session ID invisibly in the picture, and reads it back from a leaked copy."""
