"""The source's side of a run: opening it, and its live window, tracks and renditions."""
