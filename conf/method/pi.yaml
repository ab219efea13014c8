# The paper's policy iteration (Algorithm 1). The other values are baselines that it argues against.
_target_: mnlqr_cli.methods.pi.PolicyIteration
confidence: carry  # or reset, at every iteration
instruments: true  # or false: ordinary least squares, which is biased
splits: 1          # more: each batch counts as that many smaller ones, which has the effect of a lower data.M
