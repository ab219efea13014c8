# @package _global_
# On-policy, and each rollout goes on from where it ended.
defaults: [off_policy@data, _self_]
data: {mode: continuous, M: 1}
iterations: 1000
