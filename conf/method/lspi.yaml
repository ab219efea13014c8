# Least-squares policy iteration, as Krauth, Tu and Recht have it: model-free, for additive noise.
_target_: mnlqr_cli.methods.lspi.LeastSquaresPolicyIteration
improvements: 3  # steps of policy iteration for each batch, as in their code
restart: false   # true: they start from K0 each time, as if all the data had come first
