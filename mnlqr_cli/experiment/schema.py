"""The types of the config keys, which Hydra enforces, and their ranges. conf/ has the defaults."""

import math
from dataclasses import dataclass, field
from typing import Any

from omegaconf import MISSING

from mnlqr_cli.data.settings import MODES
from mnlqr_cli.errors import InputError, unknown


@dataclass
class DataConfig:
    mode: str = MISSING
    M: int = MISSING
    T: int = MISSING
    r_x: float = MISSING
    r_nu: float = MISSING
    r_U: float = MISSING


@dataclass
class TuningConfig:
    beta0: float = MISSING
    theta0: Any = None
    eta: float = MISSING


@dataclass
class Config:
    system: dict[str, Any] = field(default_factory=dict)
    data: DataConfig = field(default_factory=DataConfig)
    tuning: TuningConfig = field(default_factory=TuningConfig)
    method: dict[str, Any] = field(default_factory=dict)
    observers: Any = MISSING
    iterations: int = MISSING
    seed: Any = MISSING
    output_dir: str | None = None
    threads: int | None = None
    seeds_per_job: int | None = None
    sweep: list[Any] = MISSING


MAX_SEEDS = 1_000_000
RANGES = {
    "data.M": (1, 10**9),
    "data.T": (1, 10**9),
    "data.r_x": (0, 1e15),
    "data.r_nu": (0, 1e15),
    "data.r_U": (0, 1e15),
    "tuning.beta0": (1e-100, 1e100),
    "tuning.eta": (1e-100, 1e100),
    "iterations": (1, 10**8),
    "threads": (1, 1024),
    "seeds_per_job": (1, MAX_SEEDS),
}


def check_range(key: str, value: float | None) -> None:
    low, high = RANGES[key]
    if value is not None and not low <= value <= high:
        allowed = "above 0 and finite" if 0 < low < 1 else f"from {low} to {high:,.0f}"
        raise InputError(f"{key} must be {allowed}, but is {value}")


def check_config(config: dict[str, Any]) -> None:
    for key in RANGES:
        group, _, name = key.rpartition(".")
        check_range(key, (config[group] if group else config)[name])
    data = config["data"]
    if data["mode"] not in MODES:
        raise unknown("data.mode", data["mode"], MODES)
    if math.prod((data["M"], data["T"], config["iterations"])) > 10**15:
        raise InputError("data.M × data.T × iterations is past the limit of 10¹⁵ transitions")


def check_seeds(seeds: Any) -> list[int]:
    """One seed or several, in order and without repeats."""
    seeds = seeds if isinstance(seeds, list) else [seeds]
    if not seeds or not all(type(seed) is int and 0 <= seed < 2**63 for seed in seeds):
        raise InputError("seed must be whole numbers from 0 up, such as seed=3 or 'seed=range(25)'")
    return sorted(set(seeds))
