"""Running things: configs, sweeps, jobs and launchers."""
