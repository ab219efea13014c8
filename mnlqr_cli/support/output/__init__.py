"""Numbers as text, and the look that all figures share."""
