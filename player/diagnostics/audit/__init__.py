"""Tries to get protected pixels out."""
