# @package _global_
# The paper's first experiment: PI and SI on off-policy data.
observers: [si]
sweep:
  - {seed: range(25)}
report:
  off_policy.png: {title: Off-policy PI and SI, metric: [suboptimality, gain_error]}
