"""Stage 2: the plausible plants of a log."""
