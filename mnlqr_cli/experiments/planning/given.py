"""Classes and functions that the caller hands to `run`, in the place of names and YAML files."""

import dataclasses
import inspect
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, get_type_hints

from mnlqr_cli.core.data.simulator import Simulator
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.experiments.config.compose import spell_value
from mnlqr_cli.experiments.config.schema import KINDS, typed
from mnlqr_cli.experiments.learning.code.loading import forget_edited, search_in, users_code
from mnlqr_cli.methods.base import Learner

MISSING = "???"  # Hydra's word for a value that must be given

_GROUPS = {"method": "method", "observers": "method", "simulator": "simulator"}
_BASES = {"method": Learner, "simulator": Simulator}
_LISTS = ("observers", "metrics")  # Several values of the other keys make a sweep.


class GivenCode:
    """The caller's classes and functions, each with a name for overrides and an import path.

    Attributes
    ----------
    overrides
        The overrides that choose the objects.
    configs
        What the YAML file of each class would hold, by its group and name.
    objects
        Each class and function, by its import path.
    """

    def __init__(self, config_dir: Path | None = None, **keys: Any) -> None:
        """Take the keys method, observers, simulator and metrics: each a name, object or list."""
        self.overrides: list[str] = []
        self.configs: dict[str, dict[str, Any]] = {}
        self.objects: dict[str, Any] = {}
        self._config_dir = config_dir
        self._by_name: dict[tuple[str, str], Any] = {}
        for key, value in keys.items():
            if value is None:
                continue
            values = value if isinstance(value, list | tuple) else [value]
            if not values and key not in _LISTS:
                raise InputError(f"{key}= is empty: give a name or a class, or leave it out")
            names = ",".join(_spelt(self._name(key, each)) for each in values)
            self.overrides.append(f"{key}=[{names}]" if key in _LISTS else f"{key}={names}")

    def after(self, overrides: Sequence[str]) -> list[str]:
        """Return the caller's overrides, and then those for the objects."""
        for text in overrides:
            if not isinstance(text, str):
                raise InputError(
                    f"an override must be a string, and {quote(text)} is not one: give a class as "
                    "method=..."
                )
            key = text.partition("=")[0]
            if any(own.startswith(f"{key}=") for own in self.overrides):
                raise InputError(f"{key} is given as an override and as a keyword: keep one")
        return [*overrides, *self.overrides]

    def _name(self, key: str, value: Any) -> str:
        """Return the name by which the key's override knows that value."""
        group = _GROUPS.get(key, key)
        if not isinstance(value, str):
            _check_kind(key, value)
        name = value if isinstance(value, str) else value.__name__
        if self._by_name.setdefault((group, name), value) != value:
            raise InputError(f"{key}= has two entries that are called {name}: rename one")
        if isinstance(value, str):
            return value
        target = self._target(value)
        if self.objects.setdefault(target, value) is not value:
            raise InputError(f"two classes or functions are called {name}: rename one")
        if key == "metrics":
            return target
        self.configs[f"{group}/{name}"] = {"_target_": target, **_options(value)}
        return str(name)

    def _target(self, value: Any) -> str:
        """Return the import path of a class or a function.

        One that no module has by its name counts as a cell's. So does one from a script that is
        still running, since an import of that script would start the run again.
        """
        forget_edited()
        with users_code():
            search_in(self._config_dir)
        names = getattr(sys.modules.get(value.__module__), "__dict__", {})
        is_script = any(
            frame.f_globals is names and frame.f_code.co_name == "<module>"
            for frame, _ in traceback.walk_stack(inspect.currentframe())
        )
        is_in_module = names.get(value.__name__) is value and not is_script
        return f"{value.__module__ if is_in_module else '__main__'}.{value.__name__}"


def _check_kind(key: str, value: Any) -> None:
    """Refuse a class or function that cannot stand for this key of `run`."""
    if key == "metrics":
        if not (inspect.isfunction(value) and value.__name__.isidentifier()):
            raise InputError(
                "metrics= takes names, and functions that are written with def: a function's name "
                f"is that of its column. It got {quote(value)}"
            )
        return
    base = _BASES[_GROUPS[key]]
    if not (isinstance(value, type) and issubclass(value, base)):
        raise InputError(
            f"{key}= takes names, and subclasses of mnlqr_cli.{base.__name__}. Give the class "
            f"itself, and its options as overrides. It got {quote(value)}"
        )
    if not (value.__name__.isidentifier() and value.__name__.isascii()):
        raise InputError(f"{key}=: name the class {value.__name__} with A to Z, digits and _ alone")


def _options(kind: type) -> dict[str, Any]:
    """Return the class's options with their defaults, as far as a config can hold those.

    Any other default, such as an array, stays with the class.
    """
    hints: dict[str, Any] = {}
    with suppress(NameError):  # Building the class reports that.
        hints = get_type_hints(kind)
    options = {}
    for field in dataclasses.fields(kind)[1:]:
        default = field.default
        if not field.init or field.default_factory is not dataclasses.MISSING:
            continue
        if default is dataclasses.MISSING:
            options[field.name] = MISSING
        elif type(default) in (type(None), bool, int, float, str) and "${" not in str(default):
            hint = hints.get(field.name)
            with suppress(InputError):  # as for `limit: float = None`
                options[field.name] = typed(field.name, default, hint) if hint in KINDS else default
    return options


def _spelt(name: str) -> str:
    is_plain = name.isascii() and name.replace(".", "_").isidentifier()
    return name if is_plain else spell_value(name)
