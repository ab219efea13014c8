"""The compiled simulator. It runs four rollouts side by side, one in each vector lane.

rollouts   the kernel, built from `steps` and `random`
lanes      vector types for Numba, so that those three read like scalar code
layout     which products of which features make up each kind of sums
cache      compiling a kernel once, and loading it later without Numba
launch     a call of the kernel, shared among threads
passes     from a system and an episode to that call, and from its output to sums

Its speed has four sources. It returns only the sums that a method asks for, and stores no
trajectory. Sizes are fixed at compile time. Products are summed in tiles that stay in registers,
or by BLAS from 21 states and inputs on. Off-policy data are simulated ahead of the learner.
"""
