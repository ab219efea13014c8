# The paper's system: the pitch of a satellite. The paper gives no Q and R.
A: [[0.43, 0.71], [-1.13, 0.43]]
B: [[0.36], [0.71]]
modes:
  - {A: [[0.57, -0.01], [1.13, -0.01]], variance: 0.2}
  - {B: [[0.36], [0.71]], variance: 0.5}
K0: [[0.5, -0.75]]
# The paper's initial Q-function, with √2 to full precision so that its greedy gain is K0.
theta0: [10, 0, -2.8284271247461903, 4, 4.242640687119286, 4]
