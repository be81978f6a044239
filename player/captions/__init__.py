"""Reads caption files and embedded tracks into cues, and draws the cues as sprites."""
