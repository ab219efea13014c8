# System identification that knows the mode matrices and estimates W alone.
defaults: [si, _self_]
_target_: mnlqr_cli.methods.si_modes.KnownModes
