"""Draws a scene: uploads its frame, converts and scales it, and blends the overlay on top.

The code is the same at levels `hardware` and `emulated`, and cannot tell them apart.
"""
