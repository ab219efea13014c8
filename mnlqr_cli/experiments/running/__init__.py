"""Running the jobs of a plan, here or on a cluster, and storing their rows."""
