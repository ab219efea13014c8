# @package _global_
# PG steers; PI and SI learn from its data.
defaults:
  - override /tuning: perturbed
  - override /method: pg
observers: [pi, si]
sweep:
  - {seed: range(25)}
