"""Stage 2: the sampled plants of a log."""
