# Thompson sampling: the Riccati gain of a plant drawn from the least-squares posterior.
_target_: mnlqr_cli.methods.thompson.ThompsonSampling
prior: 1.0e-5  # the ridge of the least squares
spread: 1.0    # of the draws, in standard deviations of the posterior
