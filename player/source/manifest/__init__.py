"""DASH and HLS text, read into renditions and segments. No I/O of its own."""
