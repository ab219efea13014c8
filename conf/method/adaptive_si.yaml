# For data=online: robust_si's estimate, the gain of least expected cost, and its own exploration.
_target_: mnlqr_cli.methods.adaptive_si.AdaptiveIdentification
growth: 0.1  # review the gain when the data have grown by this share; 0 is every iteration
foresight: false  # true: a run tells it how long the next epochs are, as no rig can
trust_K0: true  # false: leave K0 at the first review, however unsure the estimate is
