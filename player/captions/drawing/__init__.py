"""Cues to sprites: libass and the painters."""
