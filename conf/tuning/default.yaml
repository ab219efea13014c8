beta0: 2000.0  # pi: the larger, the less it trusts theta0
theta0: null   # pi: svec of the first Q-function; by default one whose greedy gain is K0
eta: 7.5e-3    # pg: the step size
