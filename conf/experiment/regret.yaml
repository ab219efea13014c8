# @package _global_
# Regret along one trajectory, with unit additive noise.
defaults:
  - override /data: online
sweep:
  - system: [laplacian, boeing747, satellite]
    method: [ce, thompson, robust_si, adaptive_si]
    seed: range(50)
cases:
  - {when: {system: satellite}, system.additive_std: 1.0}
