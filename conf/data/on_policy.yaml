# Rollouts run under the learner's latest gain.
defaults: [off_policy, _self_]
mode: on_policy
