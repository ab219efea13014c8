# @package _global_
# The paper's policy gradient (Algorithm 2), which brings its own data mode.
defaults:
  - override /data: perturbed
method:
  _target_: mnlqr_cli.methods.pg.PolicyGradient
  step: natural  # or printed (as in the paper's formula), or plain
