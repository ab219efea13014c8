"""A stored version of the code as the code that runs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.learning.code.loading import (
    Copy,
    ModuleText,
    forget_imported,
    search_in,
    users_code,
    using,
)
from mnlqr_cli.experiments.learning.code.places import is_users_module
from mnlqr_cli.experiments.learning.code.snapshot import file_checksum, locate
from mnlqr_cli.experiments.store.code import CodeVersion, SourceFile, Target, checksum_of
from mnlqr_cli.methods.revisions import revision_of


@contextmanager
def running(run_folder: Path, version: CodeVersion, targets: list[str]) -> Iterator[None]:
    """Within this block, those targets are loaded as they were when the version was stored.

    A module keeps its own `__file__` while the data beside it are unchanged, so that it also finds
    the files that were not copied. Otherwise it looks beside its copy.
    """
    own = {target: version.targets[target] for target in targets}
    if not any(each.checksum for each in own.values()):  # built in, or of an older format
        with users_code():
            yield
        return
    for target in own.keys() - version.objects.keys():
        _check_has_text(target, own[target])
    files = {name: version.files[name] for each in own.values() for name in each.files}
    data = [file for file in files.values() if not file.module]
    changed = [file for file in data if not _is_unchanged(file)]
    for file in changed:
        if Path(file.origin).exists() and not (file.is_beside_module and file.is_copied):
            raise InputError(
                f"{file.origin} has changed since the launch, and the code would read it: put it "
                "back, or go on with `mnlqr resume`, which records the change"
            )
    is_at_home = not any(file.is_beside_module for file in changed)
    modules = {
        file.module: _stored_text(run_folder, version, name, is_at_home)
        for name, file in files.items()
        if file.module
    }
    homes = {target: each.module for target, each in own.items() if each.module}
    objects = {
        target: found
        for target, found in version.objects.items()
        if target in own and (is_at_home or own[target].in_memory)
    }
    if data and not version.contents:  # A launcher's worker may hold the data of an earlier run.
        forget_imported()
    with using(Copy(modules, homes, objects)):
        yield


@contextmanager
def present_or_copied(
    run_folder: Path, version: CodeVersion, config_dir: Path | None
) -> Iterator[None]:
    """Within this block, a module is the user's present one, or its copy if that is gone."""
    modules = {}
    with users_code():
        search_in(config_dir)
        for name, file in version.files.items():
            if file.module and not _is_found(file):
                origin = Path(file.origin)
                modules[file.module] = (
                    ModuleText(origin.read_bytes(), origin, origin)
                    if origin.is_file()
                    else _stored_text(run_folder, version, name, is_at_home=False)
                )
        homes = {name: own.module for name, own in version.targets.items() if own.module in modules}
        for name, own in version.targets.items():
            module, _, attribute = name.rpartition(".")
            if not hasattr(sys.modules.get(module), attribute):
                _check_has_text(name, own)
        with using(Copy(modules, homes)):
            yield


def recovered(run_folder: Path, version: CodeVersion) -> CodeVersion:
    """Return a stored version as it can run today, with its contents, for a new run's folder.

    A built-in class has today's revision. A file that was edited in the copy counts as it is now.
    """
    needed = {name for own in version.targets.values() for name in own.files}
    contents, files = {}, {}
    for name, file in version.files.items():
        path = _place_of(run_folder, version, name)
        if path.is_file() and file.is_copied:
            contents[name] = path.read_bytes()
            file = replace(file, checksum=checksum_of(contents[name]))
        elif name not in needed:
            continue
        elif not _is_unchanged(file) or file.is_copied:
            raise InputError(f"{path} is missing or changed, and the run needs it: put it back")
        files[name] = file

    def today(name: str, own: Target) -> Target:
        _check_has_text(name, own)
        own = replace(own, revisions={k: revision_of(k) for k in own.revisions}, in_memory="")
        if all(files[each] == version.files[each] for each in own.files):
            return own
        edited = checksum_of(*(files[each].checksum.encode() for each in own.files))
        return replace(own, checksum=edited, inherited="")

    targets = {name: today(name, own) for name, own in version.targets.items()}
    return replace(version, folder="", targets=targets, files=files, contents=contents)


def _check_has_text(name: str, target: Target) -> None:
    if target.in_memory and not target.module:
        raise InputError(
            f"{name} existed only in the Python session that started this run: define it in a .py "
            "file, and start a new run"
        )


def _place_of(run_folder: Path, version: CodeVersion, name: str) -> Path:
    """Return the path of a version's file: in the copy, or at its origin if it was too large."""
    file = version.files[name]
    return run_folder.resolve() / version.folder / name if file.is_copied else Path(file.origin)


def _stored_text(run_folder: Path, version: CodeVersion, name: str, is_at_home: bool) -> ModuleText:
    """Return a module's stored text, and refuse one that was changed."""
    file = version.files[name]
    path = _place_of(run_folder, version, name)
    text = path.read_bytes() if path.is_file() else None
    if text is None or checksum_of(text) != file.checksum:
        raise InputError(f"{path} is missing, or is not the file that the run stored: put it back")
    has_home = is_at_home and Path(file.origin).is_file()
    return ModuleText(text, Path(file.origin) if has_home else path, path)


def _is_found(file: SourceFile) -> bool:
    """Return whether an import finds the module, or another of the user's that has its name."""
    path = locate(file.module)[0]
    if path is None or not path.is_file() or not file.origin:
        return False
    return path.resolve() == Path(file.origin) or is_users_module(file.module, path)


def _is_unchanged(file: SourceFile) -> bool:
    return Path(file.origin).is_file() and file_checksum(Path(file.origin)) == file.checksum
