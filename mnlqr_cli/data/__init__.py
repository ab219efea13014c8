"""Where transitions come from: the simulator and its kernel, log files, and moment sums."""
