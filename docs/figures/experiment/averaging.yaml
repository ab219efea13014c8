# @package _global_
# The last figure of papers.md, whose code it needs.
defaults:
  - override /method: averaging
data: {exploration: averaging.inputs, T: 12, M: 500}
metrics: [moment_error]
iterations: 200
sweep:
  - {seed: range(25)}
report:
  averaging.png: {metric: moment_error}
