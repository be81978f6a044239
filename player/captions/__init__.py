"""Caption formats turned into cues, and cues into bitmaps.
libass lays out all text, the interface's too.
"""
