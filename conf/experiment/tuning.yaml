# @package _global_
# Unstable gains on small batches, against β₀. SI, which has no β₀, runs once.
data: {M: 5, T: 10}
iterations: 100
sweep:
  - {method: pi, tuning.beta0: "0.1,1,10,100,2000", seed: range(1000)}
  - {method: si, seed: range(1000)}
report:
  tuning.png:
    {title: Unstable policies on small batches, metric: unstable, x: iterations, xscale: linear}
