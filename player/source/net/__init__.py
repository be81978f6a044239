"""Reads bytes from files and HTTP servers, and knows nothing about media. Start at `Fetcher`."""
