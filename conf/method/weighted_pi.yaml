# Policy iteration with weighted instruments, behind the same test as weighted_si.
defaults: [weighted_si, _self_]
_target_: mnlqr_cli.methods.weighted_pi.WeightedPolicyIteration
improvements: 1  # steps of policy iteration per review
