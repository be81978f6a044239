"""Turns samples into figures, and those into files, pages and comparisons."""
