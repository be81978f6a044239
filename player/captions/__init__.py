"""Captions: files and embedded tracks become cues, and libass turns cues into sprites."""
