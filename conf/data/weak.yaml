# Off-policy, with the paper's exploration.
defaults: [off_policy, _self_]
