# @package _global_
# The offline methods on every built-in system: with 9000 and 90,000 transitions, weak and strong
# exploration, and each step size and prior tuned. All but pg see the same transitions.
tune: [tuning.beta0, tuning.eta, data.r_U, method.eta]
sweep:
  - system: [satellite, scalar, packet_loss, two_masses, three_state, network,
             laplacian, boeing747, suspension, spring_mass, batch_reactor]
    data: [weak, strong]
    iterations: [3, 30]
    method: [pi, si, pg, lspi, deepo, ce, weighted_pi, weighted_si, robust_si, si_modes]
    seed: range(16)
cases:
  # These two have additive noise of variance 1.
  - {when: {system: [laplacian, boeing747], data: weak}, data.r_nu: 0.5}
  - {when: {system: [laplacian, boeing747], data: strong}, data.r_nu: 5.0}
  - {when: {method: pi}, sweep: {tuning.beta0: [1.0e-2, 10.0, 1.0e+4]}}
  - {when: {method: deepo}, sweep: {method.eta: [1.0e-3, 1.0e-2, 0.1, 1.0, 10.0]}}
  # DeePO's step grows with the fourth power of the exploration.
  - {when: {method: deepo, data: weak}, sweep: {method.eta: [1.0, 10.0, 1.0e+2, 1.0e+3, 1.0e+4]}}
  # pg explores by perturbed gains.
  - when: {method: pg}
    data.mode: perturbed
    data.r_nu: 0.0
    data.r_U: 0.15
    sweep: {data.r_U: [0.02, 0.15], tuning.eta: [1.0e-6, 1.0e-4, 1.0e-3, 1.0e-2]}
