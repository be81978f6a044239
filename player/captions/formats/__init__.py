"""One reader for each caption format. `detect` chooses the reader from a file's content."""
