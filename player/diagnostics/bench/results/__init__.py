"""Samples to figures, files and pages."""
