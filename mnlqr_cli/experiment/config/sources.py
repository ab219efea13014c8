"""Hydra on our terms: it reads YAML as the rest of the package does, and leaves no trace."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.utils import JobRuntime, setup_globals
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf
from omegaconf.basecontainer import BaseContainer

from mnlqr_cli.documents import MAX_TEXT_BYTES, parse_document
from mnlqr_cli.errors import InputError, about, quote
from mnlqr_cli.model.catalog import CONF
from mnlqr_cli.process import shared
from mnlqr_cli.text import check_file, read_text

MAX_REPEATED = 100_000  # characters, by aliases or interpolations: OmegaConf copies slowly


@shared
def borrowed_hydra() -> Iterator[None]:
    """Hydra keeps its settings in globals, which may be those of a host program."""
    base, runtime = version.VersionBase.instance(), JobRuntime()
    before = base.version_base, runtime.conf, dict(BaseContainer._resolvers)
    version.setbase("1.3")
    runtime.conf = OmegaConf.create({"name": "mnlqr"})
    setup_globals()
    yield
    base.version_base, runtime.conf, BaseContainer._resolvers = before


class Loader(ConfigLoaderImpl):
    def __init__(self, config_dir: Path | None) -> None:
        with borrowed_hydra():
            search_path = create_config_search_path(str(CONF))
            if config_dir:
                search_path.prepend("user", f"file://{config_dir}", SearchPathQuery("schema"))
            super().__init__(search_path)

    def _process_config_searchpath(self, *arguments: Any) -> None:  # type: ignore[override]
        """This is where Hydra's list of sources becomes final."""
        super()._process_config_searchpath(*arguments)
        sources = arguments[-1].get_sources()
        for index, source in enumerate(sources):
            if source.scheme() == "file":
                sources[index] = _Folder(source.provider, source.path)


class _Folder(FileConfigSource):
    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        with about(path):
            if path.stat().st_size:
                check_file(path, MAX_TEXT_BYTES)
            text = read_text(path)
            document = parse_document(text, MAX_REPEATED) or {}
            header = self._get_header_dict(text[:512])
            _check_layout(config_path, document, header.get("package"))
        return ConfigResult(
            self.provider, f"{self.scheme()}://{self.path}", OmegaConf.create(document), header
        )


def _check_layout(config_path: str, document: Any, package: str | None) -> None:
    """The usual slips, of which Hydra's own messages do not say how to mend them."""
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
            is_chosen = group in ("system", "data", "method", "tuning") or group[:6] == "hydra/"
            if is_chosen and key.split() != ["override", f"/{group}"]:
                raise InputError(f"write '- override /{group}: {choice}' for '- {key}: {choice}'")
    for group in ("system", "data", "method", "tuning"):
        if isinstance(choice := document.get(group), str):
            raise InputError(
                f"'{group}: {choice}' belongs under 'defaults:', as '- override /{group}: {choice}'"
            )
