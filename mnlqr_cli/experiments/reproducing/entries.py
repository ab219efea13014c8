"""A preset's `report`: for each file, the keywords of `plot` or of `summary`."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from mnlqr_cli.errors import InputError, about, quote, unknown
from mnlqr_cli.experiments.learning.building import learners_of
from mnlqr_cli.experiments.learning.hooks import logged_metrics
from mnlqr_cli.experiments.report.calls import keywords_of, plot, summary
from mnlqr_cli.experiments.report.rehearsal import planned_rows
from mnlqr_cli.experiments.report.study import Shown
from mnlqr_cli.experiments.store import FORMAT_VERSION
from mnlqr_cli.experiments.store.code import SOURCE, check_file_name
from mnlqr_cli.experiments.store.manifest import read_document, write_document
from mnlqr_cli.experiments.store.plan import Plan, Point
from mnlqr_cli.support.files.atomic import replacing
from mnlqr_cli.support.output.formats import to_json

REPORT = "report.yaml"  # in the run's folder, so that `resume` can make the files too

FIGURES = (".pdf", ".png", ".svg")
TABLES = {".tex": "latex", ".md": "markdown", ".csv": "csv", ".json": None}

_SET_BY_SUFFIX = ("format", "json", "ax")
_OF_THE_RUN = ("job-", SOURCE, "launcher", ".")  # The names of its own folders begin so.
# What a keyword may be, where that is more than a text. A list holds texts.
_KINDS: dict[str, tuple[type, ...]] = {
    "width": (str, int, float),
    "iteration": (int,),
    "pool": (str, list),
    "label": (dict, str, list),
    "where": (dict, str, list),
}
_IN_WORDS = {str: "a text", int: "a whole number", list: "a list of texts", dict: "{key: value}"}


class Entry(NamedTuple):
    """One figure or table."""

    name: str  # of its file, within the run's folder
    keywords: dict[str, Any]

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()


def entries_of(report: Any, config_dir: Path | None = None) -> list[Entry]:
    """Return the entries of a report, whose names and keywords are of the right kinds.

    The file of a `style` is looked for in the config folder first.
    """
    if not (isinstance(report, dict) and report):
        raise InputError(
            "report must give each file's keywords, as in `error.pdf: {metric: gain_error}`"
        )
    entries: dict[str, Entry] = {}
    for name, keywords in report.items():
        with about(f"report: {name}"):
            entry = _checked(Entry(str(name), {} if keywords is None else keywords))
            if style := entry.keywords.get("style"):
                places = (Path(config_dir or ".", style), Path(style))
                file = next((place.resolve() for place in places if place.is_file()), style)
                entry = Entry(entry.name, entry.keywords | {"style": str(file)})
            if entries.setdefault(str(PurePosixPath(entry.name.lower())), entry) is not entry:
                raise InputError("another entry has that name too: rename one")
    return list(entries.values())


def rehearse(entries: Sequence[Entry], plan: Plan) -> None:
    """Raise what making the entries would raise after the run, as far as the plan can tell."""
    names: dict[str, list[str]] = {}

    def logged(point: Point, method: str) -> list[str]:
        identity = point.identities[0]["methods"][method]
        if identity not in names:
            learners = learners_of(point, point.true_system(), plan.code_folder)
            names[identity] = logged_metrics(learners[method])
        return names[identity]

    for entry in entries:
        with about(f"report: {entry.name}"), _in_silence():
            _made(entry, planned_rows(plan, logged, entry.keywords.get("iteration")))


def write_entry(entry: Entry, source: Shown, folder: Path) -> Path:
    """Make the entry's file in that folder, and return its path."""
    path = folder / entry.name
    with about(f"report: {entry.name}"):
        made = _made(entry, source)
    if entry.suffix in FIGURES:
        from mnlqr_cli.support.output.canvas import save

        save(made, path)
        return path
    with about(f"cannot write {path}"):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(f"{made}\n".encode())
    return path


def store_entries(folder: Path, entries: Sequence[Entry]) -> None:
    """Keep the entries in a run's folder."""
    write_document(folder / REPORT, {"format_version": FORMAT_VERSION, "report": dict(entries)})


def stored_entries(folder: Path) -> list[Entry]:
    """Return the entries of the run in that folder. One that `reproduce` did not begin has none."""
    path = folder / REPORT
    if not (path.is_file() and path.read_bytes().startswith(b"format_version:")):
        return []  # A file of that name may be the user's own.
    document = read_document(path)
    with about(path):
        return entries_of(document.get("report"))


def _made(entry: Entry, source: Shown) -> Any:
    """Return the figure, or the text of the table."""
    if entry.suffix in FIGURES:
        return plot(source, **entry.keywords)
    if form := TABLES[entry.suffix]:
        return summary(source, format=form, **entry.keywords)
    return to_json(summary(source, json=True, **entry.keywords))


def _checked(entry: Entry) -> Entry:
    """Return the entry without its empty keywords. Refuse a wrong name, keyword or value."""
    if entry.suffix not in (*FIGURES, *TABLES):
        raise InputError(f"the name must end in one of {', '.join([*FIGURES, *TABLES])}")
    try:
        check_file_name(entry.name)
    except ValueError:
        raise InputError("the file must lie within the run's folder: give a plain name") from None
    *folders, _ = PurePosixPath(entry.name).parts
    if folders and folders[0].startswith(_OF_THE_RUN):
        raise InputError(f"the run needs the folder {folders[0]} for itself: choose another")
    if not isinstance(entry.keywords, Mapping):
        raise InputError(f"give its keywords as {{key: value}}, and not {quote(entry.keywords)}")

    is_figure = entry.suffix in FIGURES
    keywords = keywords_of(plot) if is_figure else keywords_of(summary)
    known = [key for key in keywords if key not in _SET_BY_SUFFIX]
    kinds_of = _KINDS | ({"metric": (str, list)} if is_figure else {})
    for key, value in entry.keywords.items():
        if key not in known:
            raise unknown(f"keyword of a {'figure' if is_figure else 'table'}", str(key), known)
        kinds = kinds_of.get(key, (str,))
        has_texts = not isinstance(value, list) or all(isinstance(each, str) for each in value)
        if value is not None and not (type(value) in kinds and has_texts):
            allowed = " or ".join(_IN_WORDS[kind] for kind in kinds if kind in _IN_WORDS)
            raise InputError(f"{key} must be {allowed}, but is {quote(value)}")
    given = {key: value for key, value in entry.keywords.items() if value is not None}
    return Entry(entry.name, given)


@contextmanager
def _in_silence() -> Iterator[None]:
    """Hide warnings within this block, since one about made-up rows would mislead."""
    logger = logging.getLogger(plot.__module__.rpartition(".")[0])
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
