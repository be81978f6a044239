"""Which rendition, sound and captions play."""
