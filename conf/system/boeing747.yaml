# The longitudinal model of a Boeing 747 that is common in adaptive LQR. The noise level is ours.
A:
  - [0.99, 0.03, -0.02, -0.32]
  - [0.01, 0.47, 4.7, 0]
  - [0.02, -0.06, 0.4, 0]
  - [0.01, -0.04, 0.72, 0.99]
B:
  - [0.01, 0.99]
  - [-3.44, 1.66]
  - [-0.83, 0.44]
  - [-0.47, 0.25]
additive_std: 1.0
