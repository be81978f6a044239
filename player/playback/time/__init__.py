"""Media time, and which frame belongs on screen."""
