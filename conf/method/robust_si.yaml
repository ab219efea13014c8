# Only as much noise as the data support, a gain for all that they allow, and a verdict on it.
_target_: mnlqr_cli.methods.robust_si.RobustIdentification
caution: 1.3       # a gain is tested on plants drawn with this many times the standard errors
risk: 0.0          # the share of those that it may leave unstable
unseen_noise: 0.3  # while the data show no multiplicative noise: the variance that B / B may have
level: 0.01        # the chance in a whole run that a test speaks against a faultless K0
growth: 0.1        # review the gain when the data have grown by this share; 0 is every iteration
trust_K0: true     # false: until a gain passes, take the one most likely to be stable, and not K0
