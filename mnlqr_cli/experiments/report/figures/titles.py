"""What an axis calls a config key or a metric."""

import re

from mnlqr_cli.experiments.report.names import Words
from mnlqr_cli.experiments.report.reading import stored_name

_TITLES = {
    "samples": "samples N",
    "suboptimality": "relative suboptimality",
    "stationary_suboptimality": "relative suboptimality of the stationary cost",
    "gain_error": "relative gain error",
    "model_error": "error of the estimated [A, B]",
    "moment_error": "relative error of the second moments",
    "simulated_cost": "simulated cost over the optimal gain's",
    "seconds": "processor time per seed (s)",
    "stable": "stable seeds",
    "unstable": "unstable seeds",
    "ever_unstable": "seeds ever unstable",
    "system.seed": "random plant (its seed)",
    "system.size": "nodes of the network",
    "system.states": "number of states",
    "system.inputs": "number of inputs",
    "system.Q": "state weight Q",
    "system.R": "input weight R",
    "system.N": "cross weight N",
    "system.K0": "initial gain K0",
    "system.dt": "sampling period",
    "system.discount": "discount factor",
    "system.noise": "distribution of the noise",
    "system.noise_scale": "scale of the multiplicative noise",
    "system.degrees": "degrees of freedom of the noise",
    "system.additive_std": "additive noise (standard deviation)",
    "system.sensor_std": "sensor noise (standard deviation)",
    "data.M": "rollouts per iteration M",
    "data.T": "steps per rollout T",
    "data.r_x": "size of the initial states",
    "data.r_nu": "size of the exploration",
    "data.r_U": "size of the gain's perturbation",
    "data.mode": "kind of data",
    "data.priming": "steps of priming",
    "data.priming_std": "exploration in the priming (standard deviation)",
    "data.explore_std": "exploration (standard deviation)",
    "data.decay": "decay of the exploration (exponent)",
    "data.growth": "growth of the epochs",
    "tuning.beta0": "uncertainty of the first Q-function β₀",
    "tuning.theta0": "first Q-function θ₀",
    "tuning.eta": "step size η",
}


def title_of(name: str, words: Words) -> str:
    """Return the user's label, or else our words. An option of a class goes by its own name."""
    if mode := re.fullmatch(r"system\.modes\.(\d+)\.(\w+)", name):
        return words.of(name, f"{mode[2]} of noise mode {mode[1]}")
    group, _, option = stored_name(name).rpartition(".")
    plain = option.replace("_", " ")
    if group in ("method", "simulator"):
        plain = f"the {group}'s {plain}"
    return words.of(name, _TITLES.get(name, plain))
