# The spring and mass of TSummersLab/policy-iteration-slq-games, without the adversary.
A:
  - [1, 0.5]
  - [0.5, 0.9166666666666666]
B:
  - [0]
  - [0.6]
modes:
  - {A: [[0, 0], [0.5, 0]], variance: 0.8}
  - {B: [[0], [0.5]], variance: 0.4}
noise: gaussian
