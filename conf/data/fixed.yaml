# @package _global_
# One batch under K0, which every iteration gets again.
defaults: [off_policy@data, _self_]
data: {mode: fixed}
iterations: 20
