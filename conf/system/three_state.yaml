# The basic example of Gravell, Esfahani and Summers (TSummersLab/polgrad-multinoise).
A: [[0.7, 0.3, 0.2], [-0.2, 0.4, 0.5], [-0.4, 0.2, -0.3]]
B: [[0.5, -0.3], [0.8, 0.3], [0.1, 0.9]]
modes:
  - {A: [[0.2, 0.9, -0.6], [0.9, 0.9, 0.4], [-0.9, -0.2, 0.5]], variance: 0.1}
  - {B: [[0.8, 0.8], [0.3, 0.3], [-0.6, 0.6]], variance: 0.1}
