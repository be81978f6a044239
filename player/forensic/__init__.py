"""The invisible mark that names a session, and the search that reads it from a leaked picture."""
