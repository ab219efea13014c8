"""Stage 3: a gain, a controller with memory, and the servo around it."""
