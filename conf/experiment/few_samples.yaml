# @package _global_
# One short trajectory: how often is the gain stable, and how good? Report it with --pool system.seed.
data: {M: 1, r_nu: 2.2}
iterations: 1
tune: [method.scale, method.weight]
sweep:
  - system: laplacian
    system.K0: 0  # which is unstable
    data.T: [10, 20, 40, 80]
    method: [ce, bootstrap, regularized, robust_si]
    seed: range(400)
  - system: random
    system.seed: "range(20)"
    system.additive_std: 1.0
    data.T: [10, 20, 40, 80]
    method: [ce, bootstrap, regularized, robust_si]
    seed: range(12)
cases:
  - {when: {method: bootstrap}, sweep: {method.scale: [1.0, 4.0]}}
  - {when: {method: regularized}, sweep: {method.weight: [0.1, 1.0, 10.0]}}
  - {when: {method: robust_si}, method.trust_K0: false}
report:
  few_samples.png: {pool: system.seed, x: data.T}
  few_unstable.png: {pool: system.seed, x: data.T, metric: unstable}
