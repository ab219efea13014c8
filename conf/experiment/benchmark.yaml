# @package _global_
# Every method on every built-in system, with 90,000 transitions. All but pg see the same ones.
iterations: 30
sweep:
  - system: [satellite, scalar, packet_loss, two_masses, three_state, network,
             laplacian, boeing747, suspension, spring_mass, batch_reactor]
    method: [pi, si, si_modes, pg, weighted_pi, weighted_si, ce, robust_si]
    seed: range(25)
cases:
  - {when: {system: [laplacian, boeing747]}, data.r_nu: 2.0}  # as strong as their additive noise
  - {when: {system: [suspension, spring_mass, batch_reactor]}, data.r_nu: 0.5}
  - {when: {method: pg}, data.r_nu: 0.0, data.M: 30}  # It explores by perturbed gains.
