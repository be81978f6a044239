"""One reader for each caption format. `detect` picks it by a file's content."""
