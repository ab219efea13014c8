# An unstable plant whose input packet arrives four times in five; a lost one acts as zero.
A: [[1.05, 0.3], [0, 0.7]]
B: [[0], [0]]
modes:
  - {B: [[0.2], [1]], probability: 0.8}
K0: [[-1.0, -0.9]]
