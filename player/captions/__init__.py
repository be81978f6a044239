"""Captions: files and embedded tracks become cues, and libass turns cues into sprites.
`typeset` sets the interface's text the same way."""

from player.captions.captions import Captions, Track

__all__ = ["Captions", "Track"]
