# @package _global_
# Policy iteration on the true system, and on one data set of three sizes.
system: {K0: [0.8, -0.9]}
iterations: 10
sweep:
  - method: [exact_pi, exact_vi]
  - method: pi
    data: fixed
    data.r_nu: 1.0
    data.M: [10, 100, 1000]
    seed: range(100)
report:
  one_data_set.png: {}
