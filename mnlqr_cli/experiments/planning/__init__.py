"""From configs to a plan, in which every point is known to be able to run."""
