# Dean, Mania, Matni, Recht and Tu: least squares, bounds on its errors, and a robust static gain.
_target_: mnlqr_cli.methods.coarse_id.CoarseIdentification
confidence: 0.95  # that each of the bounds on A's and on B's error holds, as in their paper
resamples: 2000   # of the bootstrap, as in their paper
scale: 1.0        # of both bounds; more is more cautious
gamma: 0.999      # the bound on the loop gain through the errors, as in their code
