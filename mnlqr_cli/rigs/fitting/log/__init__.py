"""The log, before any model: its order in time, its unusable rows, and its excitation."""
