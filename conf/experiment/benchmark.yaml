# @package _global_
# The offline methods on every built-in system: with 9000 and 90,000 transitions, weak and strong
# exploration, and each step size and prior tuned. All but pg see the same transitions.
# The grids are centred on the best of a far wider search, on the seeds 100 to 105.
tune: [tuning.beta0, tuning.eta, method.eta, method.splits, method.improvements]
sweep:
  - system: [satellite, scalar, packet_loss, two_masses, three_state, network,
             laplacian, boeing747, suspension, spring_mass, batch_reactor]
    data: [weak, strong]
    iterations: [3, 30]
    method: [pi, si, pg, lspi, deepo, ce, weighted_pi, weighted_si, robust_si, si_modes]
    seed: range(20)
cases:
  # These two have additive noise of variance 1.
  - {when: {system: [laplacian, boeing747], data: weak}, data.r_nu: 0.5}
  - {when: {system: [laplacian, boeing747], data: strong}, data.r_nu: 5.0}

  - {when: {method: pi}, sweep: {tuning.beta0: [1.0e-4, 1.0e-2, 1.0, 1.0e+4], method.splits: [1, 30]}}
  - {when: {method: lspi}, method.restart: true, sweep: {method.improvements: [3, 15]}}

  # pg explores by perturbed gains, whichever the data of the others.
  - when: {method: pg}
    data.mode: perturbed
    data.r_nu: 0.0
    data.r_U: 0.15
    sweep: {tuning.eta: [1.0e-3, 3.0e-3, 1.0e-2, 3.0e-2]}
  - when: {method: pg, system: [two_masses, three_state, network, spring_mass]}
    sweep: {tuning.eta: [3.0e-4, 1.0e-3, 3.0e-3]}
  - when: {method: pg, system: [suspension, batch_reactor]}
    sweep: {tuning.eta: [1.0e-6, 1.0e-5, 1.0e-4]}
  - when: {method: pg, system: [laplacian, boeing747]}
    data.r_U: 0.02
    sweep: {tuning.eta: [3.0e-6, 1.0e-5, 3.0e-5]}

  # DeePO begins with more steps than transitions. Their size grows with the fourth power of r_nu.
  - {when: {method: deepo}, method.steps: 5000, method.taper: true}
  - {when: {method: deepo}, sweep: {method.eta: [1.0e-2, 0.1, 1.0]}}
  - {when: {method: deepo, data: weak}, sweep: {method.eta: [1.0e+2, 1.0e+3, 1.0e+4]}}
  - when: {method: deepo, system: [laplacian, suspension], data: strong}
    sweep: {method.eta: [1.0e-6, 1.0e-5, 1.0e-4]}
  - when: {method: deepo, system: [laplacian, suspension], data: weak}
    sweep: {method.eta: [1.0e-2, 0.1, 1.0]}
  - when: {method: deepo, system: boeing747, data: strong}
    sweep: {method.eta: [3.0e-8, 1.0e-7, 3.0e-7]}
  - when: {method: deepo, system: boeing747, data: weak}
    sweep: {method.eta: [3.0e-4, 1.0e-3, 3.0e-3]}
report:
  benchmark.md: {}
  benchmark.png:
    x: system
    width: page
    where:
      data: strong
      iterations: 30
      method: [pi, si, pg, deepo, ce, robust_si]
      system: [satellite, scalar, packet_loss, two_masses, three_state, network,
               laplacian, boeing747, suspension, spring_mass]  # those with noise
