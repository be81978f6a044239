"""A manifest's segments, fetched and demuxed as if they were one file."""
