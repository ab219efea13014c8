"""The paper's five figures and report.md, from a finished reproduction."""

from pathlib import Path

from mnlqr_cli import __version__
from mnlqr_cli.experiments.report.figures.figure import RESOLUTION, Layout, draw
from mnlqr_cli.experiments.report.paper.claims import SLOPE_TOLERANCE, Claim, claims
from mnlqr_cli.experiments.report.study import SCORES, study_of
from mnlqr_cli.support.files.atomic import replacing
from mnlqr_cli.support.output.canvas import save

# For each experiment: its figure's title, panels and horizontal axis.
FIGURES = {
    "off_policy": ("Off-policy PI and SI", SCORES, Layout()),
    "pg_comparison": ("PG, with PI and SI on its data", SCORES[:1], Layout()),
    "pg_rollouts": ("PG by the number of rollouts", SCORES[:1], Layout("iterations")),
    "on_policy": ("Continuous on-policy PI and SI", SCORES[:1], Layout()),
    "tuning": ("Unstable policies on small batches", ("unstable",), Layout("iterations", "linear")),
}
QUICK_NOTE = "This is the quick version: smaller than the paper's experiments, and less conclusive."
_RULES = f"""\
A claim holds if its whole interval agrees with it, does not hold if none of it does, and is
inconclusive otherwise. A slope agrees if it lies within {SLOPE_TOLERANCE:.0%} of the claimed one;
stagnation is a slope above −0.5. Rates are slopes of the median on log-log axes, from a hundredth
of the run on. One unstable policy refutes a claim that there are none."""


def write_report(folder: Path, quick: bool) -> list[Claim]:
    studies = {name: study_of([folder / name], {}, RESOLUTION) for name in FIGURES}
    suffix = " (quick version)" if quick else ""
    for name, (title, metrics, layout) in FIGURES.items():
        figure = draw(studies[name], metrics, layout, title=title + suffix)
        save(figure, folder / "figures" / f"{name}.png")
    found = claims(studies)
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
    ]
    for name, (title, _, _) in FIGURES.items():
        lines += ["", f"## {title}", "", f"![{title}](figures/{name}.png)"]
    with replacing(folder / "report.md") as file:
        file.write("\n".join([*lines, ""]).encode())
    return found
