"""Imports go one way, and Hydra stops at `experiments`."""

import ast

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "mnlqr_cli"
LAYERS = [
    "moved",
    "errors",
    "support.process",
    "support.files",
    "support.output",
    "core.algebra",
    "core.systems",
    "core.lyapunov",
    "core.riccati",
    "core.scores",
    "core.catalog",
    "core.data",
    "core.estimation",
    "methods",
    "experiments.store",
    "experiments.config",
    "experiments.learning",
    "experiments.planning",
    "experiments.running",
    "experiments.report",
    "experiments.tracing",
    "experiments.reproducing",
    "experiments.calls",
    "rigs.servo",
    "rigs.logs",
    "rigs.fitting",
    "rigs.report",
    "rigs.online",
    "api",
    "cli",
]
MODULES = [p for p in PACKAGE.rglob("*.py") if not p.name.startswith("__")]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer_of(module):
    name = module.removeprefix("mnlqr_cli.") + "."
    return next(layer for layer in LAYERS if name.startswith(f"{layer}."))


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_a_module_imports_only_what_its_layer_may(path):
    layer = layer_of(".".join(path.relative_to(PACKAGE).with_suffix("").parts))
    for name in imports(path):
        top = name.partition(".")[0]
        if top == "mnlqr_cli" and name != "mnlqr_cli.__version__":
            assert LAYERS.index(layer_of(name)) <= LAYERS.index(layer), name
            # Only the online learner needs the experiments: for a method's YAML and class.
            if layer.startswith("rigs") and layer != "rigs.online":
                assert not layer_of(name).startswith("experiments"), name
        assert top not in ("hydra", "omegaconf") or layer.startswith("experiments"), name
        assert not name.startswith("hydra._internal") or path.name == "sources.py", name
        if layer in ("methods", "core.estimation"):
            assert not any(word in name for word in ("simulator", "source", "scores", "catalog"))
            assert not name.endswith(".System") or path.name == "base.py"  # for `needs_system`
        if layer == "experiments.report":
            assert not name.endswith((".Source", ".execute", ".Sweep"))
