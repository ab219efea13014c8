# Two unit masses in a row on unit springs, damping 0.2, a force on each, sampled every 0.5 s.
# The state is (positions, velocities). The coupling spring is noisy, and so are both actuators,
# which share a supply and are therefore correlated.
A:
  - [0.77, 0.114, 0.437, 0.019]
  - [0.114, 0.884, 0.019, 0.456]
  - [-0.856, 0.418, 0.683, 0.11]
  - [0.418, -0.437, 0.11, 0.793]
B:
  - [0.116, 0.002]
  - [0.002, 0.118]
  - [0.437, 0.019]
  - [0.019, 0.456]
modes:
  - A:
      - [-0.114, 0.114, 0, 0]
      - [0.116, -0.116, 0, 0]
      - [-0.418, 0.418, 0, 0]
      - [0.437, -0.437, 0, 0]
  - B: [[0.116, 0], [0.002, 0], [0.437, 0], [0.019, 0]]
  - B: [[0, 0.002], [0, 0.118], [0, 0.019], [0, 0.456]]
covariance: [[0.05, 0, 0], [0, 0.1, 0.05], [0, 0.05, 0.1]]
noise: gaussian
K0: [[0, 0, -0.4, 0], [0, 0, 0, -0.4]]
