"""Samples to clear packets, under keys that have been seen to work."""
