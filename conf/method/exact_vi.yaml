# Value iteration on the true system: the Riccati recursion.
_target_: mnlqr_cli.methods.exact.ExactValueIteration
ignore_noise: false  # true: it is given the mean dynamics alone
from_K0: true        # it starts from K0's value, if that is finite; false: from P = 0
