"""The values that packages share: frames, draw lists, commands, events, timed text."""
