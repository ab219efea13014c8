# @package _global_
# Outside the methods' assumptions: a noisy sensor, and heavy tails. Each has 90,000 transitions.
# Plot it with --x system.sensor_std, and with --x system.degrees.
data: {M: 30, r_nu: 1.0}
iterations: 30
sweep:
  - system: [satellite, packet_loss]
    system.sensor_std: "0.01,0.03,0.1,0.3,1"
    method: [pi, si, pg, ce, weighted_si, robust_si]
    seed: range(50)
  - system: [satellite, two_masses]
    system.noise: student
    system.degrees: "2.2,3,5,10"
    method: [pi, si, pg, ce, weighted_si, robust_si]
    seed: range(50)
cases:
  # pg explores by perturbed gains, with as many transitions.
  - {when: {method: pg}, data.mode: perturbed, data.r_nu: 0.0, data.r_U: 0.15}
  - {when: {method: pg, system: two_masses}, tuning.eta: 1.0e-3}  # The default diverges there.
report:
  stress_sensor.png: {x: system.sensor_std}
  stress_tails.png: {x: system.degrees}
