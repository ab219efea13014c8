"""Hydra on our terms: it reads YAML as the rest of the package does, and leaves no trace.

This is the only file that imports Hydra's private classes.
"""

import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.utils import JobRuntime, setup_globals
from hydra.plugins.config_source import ConfigResult
from hydra.types import HydraContext
from omegaconf import OmegaConf
from omegaconf.basecontainer import BaseContainer

from mnlqr_cli.core.catalog.loading import CONF
from mnlqr_cli.errors import InputError, about, quote
from mnlqr_cli.experiments.config.schema import GROUPS
from mnlqr_cli.support.files.documents import MAX_TEXT_BYTES, parse_document
from mnlqr_cli.support.files.text import check_file, read_text
from mnlqr_cli.support.process.shared import shared

log = logging.getLogger(__name__)

MAX_REPEATED = 100_000  # characters, by aliases or interpolations: OmegaConf copies slowly
ROOT = "config.yaml"
OURS = "-built-in"  # ends a name that means our file, whatever the user's folder holds
REPORT = "report"  # the key of a preset's figures and tables

# A value such as logspace(-1,3,5). Within {...}, YAML would cut it at its commas.
_FUNCTION = re.compile(r"(?<=: )(int\()?(logspace|range)\([-+\w.,= ]*\)(?(1)\))(?=\s*[,}])")
# Hydra sees this line only at the very top, and not after a comment or `---`.
_GLOBAL = re.compile(r"(?m)^#\s*@package\s+_global_\s*$")

Given = Mapping[str, dict[str, Any]]  # configs by their group and name, as in "method/mine"


@shared
def borrowed_hydra() -> Iterator[None]:
    """Set Hydra's global settings for this block, and restore them afterwards.

    The calling program may use Hydra too, with settings of its own.
    """
    base = version.VersionBase.instance()
    runtime = JobRuntime()
    before = base.version_base, runtime.conf, dict(BaseContainer._resolvers)
    version.setbase("1.3")
    runtime.conf = OmegaConf.create({"name": "mnlqr"})
    setup_globals()
    yield
    base.version_base, runtime.conf, BaseContainer._resolvers = before


class Loader(ConfigLoaderImpl):
    """Hydra's config loader, which looks in the user's folder first and then in conf/."""

    def __init__(self, config_dir: Path | None, given: Given | None = None) -> None:
        """Set up the search path. `given` are configs that no file holds, which come first."""
        self._given = given or {}
        self.documents: dict[Path, dict[str, Any]] = {}  # the files that were read, as they stand
        self._config_dir = config_dir
        with borrowed_hydra():
            search_path = create_config_search_path(str(CONF))
            if config_dir:
                search_path.prepend("user", f"file://{config_dir}", SearchPathQuery("main"))
            super().__init__(search_path)

    def context(self) -> HydraContext:
        """Return what a launcher needs of Hydra, with no callbacks."""
        return HydraContext(self, Callbacks())

    def users_file(self, group: str, name: object) -> Path | None:
        """Return the user's file for one choice in a group, or None if there is none."""
        path = self._config_dir and self._config_dir / group / f"{name}.yaml"
        return path if path and path.is_file() else None

    def get_group_options(self, group_name: str, *arguments: Any, **keywords: Any) -> list[str]:
        """Return the names in that group, with those of the given configs."""
        paths = (name.partition("/") for name in self._given)
        given = [name for group, _, name in paths if group == group_name]
        return [*super().get_group_options(group_name, *arguments, **keywords), *given]

    def users_files(self) -> dict[str, Path]:
        """Return the user's files that were read, by their paths within the config folder."""
        files = {}
        for path in self.documents:
            if path.is_relative_to(CONF):
                continue
            if self._config_dir and path.is_relative_to(self._config_dir):
                name = path.relative_to(self._config_dir)
            else:
                name = Path(*path.parts[-2:])  # its group and its name
            files[name.as_posix()] = path
        return files

    def _process_config_searchpath(self, *arguments: Any) -> None:  # type: ignore[override]
        """Replace Hydra's sources by `_Folder`s, at the point where its list is final."""
        self._take_over(arguments[-1].get_sources())
        super()._process_config_searchpath(*arguments)
        self._take_over(arguments[-1].get_sources())

    def _take_over(self, sources: list[Any]) -> None:
        for index, source in enumerate(sources):
            if source.scheme() == "file":
                sources[index] = _Folder(source.provider, source.path, self.documents, self._given)


class _Folder(FileConfigSource):
    """One folder of configs, read with the package's own YAML reader and its limits."""

    def __init__(
        self, provider: str, path: str, documents: dict[Path, dict[str, Any]], given: Given
    ) -> None:
        super().__init__(provider, path)
        self._is_ours = Path(self.path) == CONF
        self._documents = documents
        self._given = given

    def is_config(self, config_path: str) -> bool:
        """Return whether the folder has a config of that path."""
        if config_path.removesuffix(".yaml") in self._given:
            return True
        name = self._file_name(config_path)
        return (self._is_ours or name != ROOT) and super().is_config(name)

    def load_config(self, config_path: str) -> ConfigResult:
        """Return the config of that path, in the form that Hydra expects."""
        if given := self._given.get(config_path.removesuffix(".yaml")):
            return self._result(given, {"package": None})
        name = self._file_name(config_path)
        path = Path(self.path, name)
        with about(path):
            if path.stat().st_size:
                check_file(path, MAX_TEXT_BYTES)
            text = read_text(path)
            if config_path.startswith("experiment/"):
                text = _FUNCTION.sub(r'"\g<0>"', text)
            document = parse_document(text, MAX_REPEATED) or {}
            header = self._get_header_dict(text[:512])
            if config_path.startswith("experiment/") and _GLOBAL.search(text):
                header["package"] = header["package"] or "_global_"
            _check_layout(config_path, document, header.get("package"))
        is_in_our_place = not self._is_ours and (CONF / name).is_file()
        if is_in_our_place and path not in self._documents:
            log.info(f"Using {path} in place of the built-in {name.removesuffix('.yaml')}.")
        self._documents[path] = document
        if (self._is_ours or is_in_our_place) and isinstance(document.get("defaults"), list):
            parents = [self._parent(entry, Path(name)) for entry in document["defaults"]]
            document = document | {"defaults": parents}
        if config_path.startswith("experiment/"):  # A report is no part of the config.
            document = {key: value for key, value in document.items() if key != REPORT}
        return self._result(document, header)

    def _result(self, document: dict[str, Any], header: dict[str, Any]) -> ConfigResult:
        place = f"{self.scheme()}://{self.path}"
        return ConfigResult(self.provider, place, OmegaConf.create(document), header)

    def _file_name(self, config_path: str) -> str:
        return self._normalize_file_name(
            config_path.replace(OURS, "") if self._is_ours else config_path
        )

    def _parent(self, entry: Any, file: Path) -> Any:
        """Return an entry of `defaults`, redirected to the built-in file where that is meant.

        A built-in file always builds on built-in files. A user's file does so where it names itself
        under `defaults`.
        """
        if not isinstance(entry, str) or entry == "_self_":
            return entry
        target, at, package = entry.partition("@")
        target = target.removesuffix(".yaml")
        is_itself = re.fullmatch(f"(/{file.parent.as_posix()}/)?{re.escape(file.stem)}", target)
        return f"{target}{OURS}{at}{package}" if self._is_ours or is_itself else entry


def _check_layout(config_path: str, document: Any, package: str | None) -> None:
    """Refuse the usual mistakes in a config file, whose fix Hydra's own messages do not name."""
    if not isinstance(document, dict):
        raise InputError(f"expected lines of the form 'key: value', got {quote(document)}")
    if not config_path.startswith("experiment/"):
        return
    if package is None and document.keys() - {"defaults"}:
        raise InputError("a preset must begin with this line, so add it: # @package _global_")
    defaults = document.get("defaults")
    for entry in defaults if isinstance(defaults, list) else ():
        for key, choice in entry.items() if isinstance(entry, dict) else ():
            group = key.removeprefix("override ").strip().lstrip("/")
            is_chosen = group in GROUPS or group.startswith("hydra/")
            if is_chosen and key.split() != ["override", f"/{group}"]:
                raise InputError(f"write '- override /{group}: {choice}' for '- {key}: {choice}'")
    for group in GROUPS:
        if isinstance(choice := document.get(group), str):
            raise InputError(
                f"'{group}: {choice}' belongs under 'defaults:', as '- override /{group}: {choice}'"
            )
