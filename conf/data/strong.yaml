# Off-policy, with ten times the paper's exploration.
defaults: [off_policy, _self_]
r_nu: 1.0
