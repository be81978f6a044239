"""TTML and IMSC. The whole document is indexed once, and only the part that is due is styled."""
