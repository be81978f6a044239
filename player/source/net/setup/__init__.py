"""From the user's options to the network of a run."""
