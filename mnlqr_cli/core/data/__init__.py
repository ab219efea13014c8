"""Transitions: simulating them, and summing them.

settings      the data modes
simulator     the plant and its sensor, which users subclass
rollouts      the feedback loop around any simulator, in NumPy, with random numbers from `streams`
kernel        the same for the linear simulator, compiled
source        either of the two, as batches
batch         what a learner may ask of a batch; `pieces` and `products` compute it
transitions   those of a log
"""
