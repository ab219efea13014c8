"""Transitions and their sums, the simulator and its kernel."""
