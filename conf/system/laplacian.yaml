# The marginally unstable network of Dean, Mania, Matni, Recht and Tu, with the matrices of
# modestyachts/robust-adaptive-lqr. system.Q=1e-3 is its hard form, whose optimal gain is K0.
A:
  - [1.01, 0.01, 0]
  - [0.01, 1.01, 0.01]
  - [0, 0.01, 1.01]
B:
  - [1, 0, 0]
  - [0, 1, 0]
  - [0, 0, 1]
Q: 10.0
R: 1.0
additive_std: 1.0
K0:
  - [-0.04373094660675325, -0.01250864324714489, -0.0012693584453131069]
  - [-0.012508643247144902, -0.045000305052067494, -0.012508643247146586]
  - [-0.0012693584453131236, -0.012508643247146591, -0.04373094660675486]
