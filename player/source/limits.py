"""Bounds on what is read, each well above what real media needs. docs/formats.md lists them."""

MIB = 1 << 20

PICTURE_SIDE = 16384
PICTURE_PIXELS = 8192 * 8192
SAMPLE_BYTES = 128 * MIB
BOX_BYTES = 32 * MIB  # of a box that is read whole; sample tables and media data are not
BOXES_IN_PARENT = 10_000
TRACKS = 256
SAMPLES_IN_TRACK = 50_000_000
SAMPLES_IN_FRAGMENT = 1_000_000
MANIFEST_BYTES = 16 * MIB
MANIFEST_ELEMENTS = 500_000
PERIODS = 10_000
XLINKS, XLINK_DEPTH = 256, 4  # remote elements in one manifest, and inside one another
RENDITIONS = 1024  # in one period
LIVE_WINDOW_SECONDS = 7 * 86400.0
SEGMENTS = 1_000_000
SEGMENT_BYTES = 256 * MIB
DOWNLOAD_AHEAD_SECONDS = 15.0  # of each track, or until it holds this much:
DOWNLOAD_AHEAD_BYTES = 32 * MIB
READ_AHEAD_BYTES = 16 * MIB  # of one track, while looking for another's next sample
DAMAGED_IN_A_ROW = 2000
