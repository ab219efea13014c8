# Two-stage, variance-weighted system identification behind a stability test.
_target_: mnlqr_cli.methods.weighted_si.WeightedIdentification
risk: 1.0e-7  # the test's nominal chance of passing an unstable gain
growth: 0.1  # review the gain when the data have grown by this share; 0 is every iteration
