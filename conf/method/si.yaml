# The paper's system identification.
_target_: mnlqr_cli.methods.si.SystemIdentification
solver: newton  # or sdp, as in the paper: the same gain, far more slowly
