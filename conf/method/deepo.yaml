# DeePO, by Zhao, Dörfler, Chiuso and You: gradient steps on the cost that the data's covariances give.
_target_: mnlqr_cli.methods.deepo.DataEnabledPolicyOptimization
eta: 0.01  # the step size, as in their paper. Tune it: it depends much on the plant and the data
steps: 100  # for each batch
taper: false  # true: the kth batch gets steps / k, which saves time in a long run
