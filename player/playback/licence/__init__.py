"""An imitation of a DRM licence: the status of each key over time, and what it forbids."""
