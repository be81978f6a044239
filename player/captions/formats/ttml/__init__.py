"""TTML and IMSC: an outline of the whole document, and cues from the part that is due."""
