# @package _global_
# Gravell, Esfahani and Summers: gradient methods on the suspension, with and without its noise in
# the model. Each gain is scored on the true, noisy system.
defaults:
  - override /system: suspension
system: {K0: [1.188, -0.103, 1.271, 0.097]}  # as in their code
iterations: 1000
sweep:
  - method: exact_pg
    method.step: [plain, natural]  # With one input, gauss_newton is natural.
    method.ignore_noise: [false, true]
report:
  exact_gradients.png: {}
