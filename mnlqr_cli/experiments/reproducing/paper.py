"""The paper's five figures and report.md, from a finished reproduction."""

from pathlib import Path

from mnlqr_cli import __version__
from mnlqr_cli.experiments.planning.reproduction import EXPERIMENTS
from mnlqr_cli.experiments.report.claims import SLOPE_TOLERANCE, Claim, claims
from mnlqr_cli.experiments.report.figures.figure import RESOLUTION
from mnlqr_cli.experiments.report.study import study_of
from mnlqr_cli.experiments.reproducing.entries import Entry, write_entry
from mnlqr_cli.experiments.reproducing.preset import report_of
from mnlqr_cli.support.files.atomic import replacing

QUICK_NOTE = "This is the quick version: smaller than the paper's experiments, and less conclusive."
_RULES = f"""\
A claim holds if its whole interval agrees with it, does not hold if none of it does, and is
inconclusive otherwise. A slope agrees if it lies within {SLOPE_TOLERANCE:.0%} of the claimed one;
stagnation is a slope above −0.5. Rates are slopes of the median on log-log axes, from a hundredth
of the run on. One unstable policy refutes a claim that there are none."""


def write_paper(folder: Path, quick: bool) -> list[Claim]:
    """Write each preset's figure and report.md, and return the claims with their verdicts."""
    suffix = " (quick version)" if quick else ""
    sections = []
    for name in EXPERIMENTS:
        for entry in report_of(name)[1]:
            title = entry.keywords["title"]
            titled = Entry(entry.name, entry.keywords | {"title": title + suffix})
            write_entry(titled, folder / name, folder / "figures")
            sections += ["", f"## {title}", "", f"![{title}](figures/{entry.name})"]
    found = claims({name: study_of([folder / name], {}, RESOLUTION) for name in EXPERIMENTS})
    lines = [
        f"# Reproduction of Coppens and Patrinos{suffix}",
        "",
        *([QUICK_NOTE, ""] if quick else []),
        f"Made by mnlqr {__version__}. The paper gives no Q and R. Here both are the identity, so",
        "curves can match the paper's in shape and rate, but not in level.",
        "",
        "| Claim | Measured (95% interval) | Verdict |",
        "| --- | --- | --- |",
        *(f"| {' | '.join(claim)} |" for claim in found),
        "",
        _RULES,
        *sections,
    ]
    with replacing(folder / "report.md") as file:
        file.write("\n".join([*lines, ""]).encode())
    return found
