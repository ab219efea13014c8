"""Running things: configs, sweeps, the iteration loop, the result store, and fits to logs."""
