"""The unprotected pass: draw lists into the overlay image."""
