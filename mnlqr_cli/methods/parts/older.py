"""The estimator's state, from a checkpoint of release 0.4.0 or before.

Those releases kept one set of sums. It held those of least squares until sensor noise was found,
and the instrumented ones from then on. The entries of the sensor test began with "sensor/", and
releases before 0.4.0 had none.
"""

from mnlqr_cli.core.algebra.linalg import choose
from mnlqr_cli.methods.base import State
from mnlqr_cli.methods.parts.estimator import EstimatorState


def is_older(stored: State) -> bool:
    """Return whether a stored state has the entries of those releases."""
    return {"G", "C", "Y", "count", "reviewed", "reference"} <= stored.keys()


def estimator_state(stored: State, first: EstimatorState) -> EstimatorState:
    """Return the stored state in today's form. `first`, with no data, gives what it lacks."""
    known = dict(stored)
    for key in stored:
        if key.startswith("sensor/"):
            name = key.removeprefix("sensor/")
            known["transitions" if name == "count" else name] = stored[key]
    has_noise = known.get("found", first.progress.has_sensor_noise)

    exact = {name: known[name] for name in first.least_squares._fields if name in known}
    instrumental = {
        name: choose(has_noise, known[name], start) if name in known else start
        for name, start in first.instrumental._asdict().items()
    }
    progress = first.progress._replace(
        transitions=stored["count"], reviewed=stored["reviewed"], has_sensor_noise=has_noise
    )
    return EstimatorState(
        first.least_squares._replace(**exact), first.instrumental._replace(**instrumental), progress
    )
