# Zhao, Chiuso and Dörfler: least squares, with a cost on the signals that the data hardly explored.
_target_: mnlqr_cli.methods.regularized.RegularizedCovariance
weight: 0.1  # their λ. Tune it: it is in the units of the cost, and grows with the noise
decay: 0.0   # λ falls as samples^(−decay); they advise 0.5 where the data grow
