# The paper's tuning for continuous on-policy data.
defaults: [default, _self_]
beta0: 100.0
