"""Stacks of small matrices, and symmetric matrices as vectors."""
