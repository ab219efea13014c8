# @package _global_
# On-policy, exploring by perturbed gains alone: policy gradient's data.
defaults: [off_policy@data, _self_]
data: {mode: perturbed, M: 3000, r_nu: 0.0, r_U: 0.15}
iterations: 250
