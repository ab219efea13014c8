# The paper's tuning for policy gradient's data.
defaults: [default, _self_]
beta0: 5.0
