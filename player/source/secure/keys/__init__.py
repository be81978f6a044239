"""Where keys come from, and finding the one that a sample needs."""
