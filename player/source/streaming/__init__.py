"""Plays a manifest: keeps it current, chooses and loads its segments, and gives their samples.

docs/architecture.md shows how the classes here work together. `presentation.py` builds them.
"""
