"""A learner that a rig feeds, and the watch that it keeps for faults."""
