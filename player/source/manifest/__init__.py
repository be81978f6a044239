"""Parses DASH and HLS text into snapshots of periods, representations and segments, with no I/O."""
