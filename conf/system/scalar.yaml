# x+ = x + (1 + v) u with var(v) = 1/2. Its closed form: P = 2 and K = -1/2.
A: 1
B: 1
modes:
  - {B: 1, variance: 0.5}
K0: -0.9
