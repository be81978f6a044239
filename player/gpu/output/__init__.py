"""Where pictures go: a window, a display or an offscreen image."""
