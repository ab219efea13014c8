"""The paths that modules had in earlier releases, for users' imports and pickled fits."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "data": "core.data",
    "fitting": "rigs.fitting",
    "model": "core.systems",
    "model.margins": "rigs.fitting.assessment.margins",
    "model.riccati": "core.riccati.single",
    "model.score": "core.scores.gains",
    "model.servo": "rigs.servo",
    "model.svec": "core.algebra.svec",
    "estimation": "core.estimation",
}


class _Importer:
    """An import finder and loader that gives the present module for an old path."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        path = name.removeprefix("mnlqr_cli.")
        matches = [old for old in MOVED if f"{path}.".startswith(f"{old}.")]
        if path == name or not matches:
            return None
        old = max(matches, key=len)
        return ModuleSpec(name, self, loader_state=MOVED[old] + path.removeprefix(old))  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(f"mnlqr_cli.{module.__spec__.loader_state}")


sys.meta_path.insert(0, _Importer())
