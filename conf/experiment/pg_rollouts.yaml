# @package _global_
# PG's plateau against the number of rollouts.
defaults:
  - override /method: pg
sweep:
  - {data.M: "300,3000,30000", seed: range(25)}
report:
  pg_rollouts.png: {title: PG by the number of rollouts, x: iterations}
