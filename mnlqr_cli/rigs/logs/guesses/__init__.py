"""The parts of the rule in `logs/roles.py`.

peek        the first rows, on which every guess is judged
continuity  whether the signals run on from one row to another
evidence    what the signals say of a role
clocks      the time
labels      the trajectory
nexts       the next states, in a table of transitions
"""
