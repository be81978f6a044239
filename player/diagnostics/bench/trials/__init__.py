"""The pieces of work that are timed."""
