# Policy iteration on the true system: Newton's method for its Riccati equation.
_target_: mnlqr_cli.methods.exact.ExactPolicyIteration
ignore_noise: false  # true: it is given the mean dynamics alone
