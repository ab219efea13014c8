# @package _global_
# Regret along one trajectory, with unit additive noise.
defaults:
  - override /data: online
tune: [data.explore_std, method.spread]
sweep:
  - system: [laplacian, boeing747, satellite]
    method: [ce, thompson, robust_si, adaptive_si]
    seed: range(100)
cases:
  - {when: {method: [ce, robust_si]}, sweep: {data.explore_std: [0.0, 0.1, 0.3, 1.0]}}
  - {when: {method: thompson}, sweep: {method.spread: [0.25, 0.5, 1.0]}}
  - {when: {system: satellite}, system.additive_std: 1.0}
  - when: {system: boeing747}
    system.K0:  # optimal for R = 100
      - [-0.03176921, -0.01800811, 0.30709941, 0.23209152]
      - [-0.05903491, -0.00304132, -0.11852419, 0.00630412]
report:
  regret.png: {}
  regret.md: {}
