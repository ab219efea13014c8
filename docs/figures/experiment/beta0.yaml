# @package _global_
# The README's figure.
sweep:
  - {method: pi, tuning.beta0: [0.001, 0.03, 2000], seed: range(25)}
report:
  beta0.png: {}
