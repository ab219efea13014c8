"""Sums in, an estimate out: regression, weights, noise and uncertainty, and a design on them."""
