# Gravell and Summers: the bootstrap's scatter of A and B is designed for as multiplicative noise.
_target_: mnlqr_cli.methods.bootstrap.BootstrappedNoise
scale: 1.0      # of that noise's variances; more is more cautious
resamples: 100  # as in their paper
