"""Learners: sums in, gain out. None of them sees the true system."""
