"""Imports go one way, and Hydra stops at `experiment`."""

import ast

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "mnlqr_cli"
LAYERS = [
    "errors",
    "stops",
    "process",
    "lazy",
    "machine",
    "text",
    "documents",
    "arrays",
    "atomic",
    "model",
    "data",
    "estimation",
    "methods",
    "logs",
    "fitting",
    "store",
    "experiment",
    "report",
    "api",
    "cli",
]
MODULES = [p for p in PACKAGE.rglob("*.py") if p.parent != PACKAGE or not p.name.startswith("__")]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_a_module_imports_only_what_its_layer_may(path):
    layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    allowed = [*LAYERS[: LAYERS.index(layer) + 1], "__version__"]
    for name in imports(path):
        top, second, *_ = [*name.split("."), ""]
        assert top != "mnlqr_cli" or second in allowed, name
        assert top not in ("hydra", "omegaconf") or layer == "experiment", name
        if layer in ("methods", "estimation"):
            assert "simulator" not in name and "score" not in name and "catalog" not in name
            assert layer == "estimation" or not name.endswith(".System")
        if layer == "report":
            assert not name.endswith((".Simulator", ".execute", ".Sweep"))
