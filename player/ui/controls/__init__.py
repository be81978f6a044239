"""The control bar, the menu, the key table and the help panel."""
