"""Bytes from files and HTTP. Knows no media."""
