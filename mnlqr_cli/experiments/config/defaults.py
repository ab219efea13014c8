"""The defaults of a method and of the tuning, without the tenths of a second that Hydra takes."""

from pathlib import Path
from typing import Any

from mnlqr_cli.core.catalog.loading import CONF
from mnlqr_cli.errors import unknown
from mnlqr_cli.experiments.config.compose import Composer
from mnlqr_cli.support.files.documents import parse_document
from mnlqr_cli.support.files.text import read_text


def tuning_defaults() -> dict[str, Any]:
    """Return the values of conf/tuning/default.yaml."""
    return _built_in(CONF / "tuning/default.yaml")


def method_defaults(name: str, config_dir: Path | None) -> dict[str, Any]:
    """Return a method's `_target_` and its default options.

    A user's own YAML file may use all of Hydra, so only a built-in one is read directly.
    """
    if config_dir is not None:
        return Composer(config_dir).method(name)
    known = {path.stem: path for path in sorted((CONF / "method").glob("*.yaml"))}
    if str(name) not in known:
        raise unknown("method", str(name), known)
    return _built_in(known[name])


def _built_in(path: Path) -> dict[str, Any]:
    """Return the values of a file in conf/, with those of the files that it builds on."""
    document = parse_document(read_text(path))
    options: dict[str, Any] = {}
    for parent in document.pop("defaults", []):
        if isinstance(parent, str) and parent != "_self_":
            options |= _built_in(path.with_stem(parent))
    return options | dict(document.get(path.parent.name, document))
