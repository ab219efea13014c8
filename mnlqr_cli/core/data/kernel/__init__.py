"""The compiled simulator. It runs four rollouts side by side, one in each vector lane.

rollouts   the kernel, built from `steps` and `random`
lanes      vector types for Numba, so that those three read like scalar code
layout     which products of which features make up each kind of sums
cache      compiling a kernel once, and loading it later without Numba
launch     a call of the kernel, shared among threads
passes     from a system and an episode to that call, and from its output to sums
"""
