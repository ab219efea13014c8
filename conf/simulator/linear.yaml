# The system itself. docs/simulators.md shows how to bring a plant of your own.
_target_: mnlqr_cli.Simulator
