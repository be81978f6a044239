"""What this machine offers, and what to do about it."""
