"""Ctrl-C, cores and memory, and settings that the whole process shares."""
