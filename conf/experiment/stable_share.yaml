# @package _global_
# Dean, Mania, Matni, Recht and Tu: how often the gain is stable, against the number of rollouts.
# Each rollout has 6 steps from rest, in open loop. Plot it with --x data.M --metric stable.
defaults:
  - override /system: laplacian
system: {Q: 1.0e-3, K0: 0}
data: {T: 6, r_x: 0.0, r_nu: 1.0, distribution: gaussian}
iterations: 1
sweep:
  - method: [ce, coarse_id]
    data.M: [6, 10, 20, 30, 40, 50, 60, 80, 100]
    seed: range(100)
report:
  stable_share.png: {x: data.M, metric: stable}
