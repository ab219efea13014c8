# @package _global_
# The paper's methods and ours on the same number of transitions. All but pg see the very same ones.
data: {M: 30}
iterations: 1000
sweep:
  - {method: "pi,si,si_modes,weighted_pi,weighted_si,ce,robust_si", seed: range(200)}
  - {method: pg, data.M: 300, iterations: 100, seed: range(200)}
report:
  comparison.png: {}
  comparison.md: {rows: method}
