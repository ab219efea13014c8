# @package _global_
# The figure of simulators.md, whose code it needs.
defaults:
  - override /simulator: saturating
  - override /data: strong
iterations: 30
sweep:
  - {simulator.limit: [0.2, 0.5, 1, 2, 5], method: [si, ce, robust_si], seed: range(25)}
report:
  limit.png: {x: simulator.limit}
