# Gradient descent on the true cost tr P.
_target_: mnlqr_cli.methods.exact.ExactPolicyGradient
ignore_noise: false  # true: it is given the mean dynamics alone
step: natural        # or plain, or gauss_newton
eta: null            # a constant step size; null chooses one at each step that lowers the cost
