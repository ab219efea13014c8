# @package _global_
# PG steers; PI and SI learn from its data.
defaults:
  - override /tuning: perturbed
  - override /method: pg
observers: [pi, si]
sweep:
  - {seed: range(25)}
report:
  pg_comparison.png: {title: "PG, with PI and SI on its data"}
