# @package _global_
# PI and SI, each steering one endless rollout of its own.
defaults:
  - override /data: continuous
  - override /tuning: continuous
sweep:
  - {method: "pi,si", seed: range(25)}
report:
  on_policy.png: {title: Continuous on-policy PI and SI}
