"""Draws cues and interface text as sprites, with libass."""
