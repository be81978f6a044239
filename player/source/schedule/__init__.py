"""A manifest kept current: its periods, the segments of each offer, and the live edge."""
