"""DASH and HLS text, read into one timeline of periods and segments. No I/O of its own."""
