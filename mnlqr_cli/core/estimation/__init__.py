"""From weighted sums to a checked controller. `fit` and `robust_si` share all of it.

    sums ─► estimate ─► sampled plants ─► design ─► check

regression, weights   weighted least squares, and its weights
sensor                instruments in the place of z, against sensor noise
variance, modes       the multiplicative noise: a regression of the residuals' squares
estimate              the best fit, with its sandwich covariance
plausible             the sampler
design                the design loop
check                 the count of stable plants
intervals             for the optimal gain and the spectral radius

Every array has a leading axis S of seeds, and no seed's result depends on another's.
docs/robust.md and docs/algorithms.md describe the methods.
"""
