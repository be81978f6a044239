"""Clock, audio, and the loop that joins source, interface and renderer.
Time is injected, so its tests never sleep.
"""
