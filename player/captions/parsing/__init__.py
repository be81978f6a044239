"""Parsing code that the readers of several caption formats share."""
