"""What the experiments and the rigs share. The learners are in `mnlqr_cli.methods`.

algebra      stacks of small matrices, and symmetric matrices as vectors
systems      plants and controllers
catalog      the built-in systems, and reading others from files
lyapunov     the cost and the stability of a given gain
riccati      the best gain
scores       how good a gain is on the true system
data         transitions: simulating them, and summing them
estimation   from those sums to a model, its errors, and a checked gain
"""
