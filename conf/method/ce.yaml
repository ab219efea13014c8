# The baseline: least squares for A and B, then the Riccati gain that ignores all noise.
_target_: mnlqr_cli.methods.ce.CertaintyEquivalence
