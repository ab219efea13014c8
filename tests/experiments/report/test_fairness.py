"""Like is ranked with like, and statuses and warnings are true."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import mnlqr_cli
from tests.helpers import write

UNEQUAL = ("method=ce,robust_si,pg", "iterations=3", "seed=range(8)")
TOLD = """
from dataclasses import dataclass
from mnlqr_cli.methods.si_modes import KnownModes, SystemIdentification

class Told(KnownModes):
    pass

@dataclass(frozen=True, eq=False)
class Peeking(SystemIdentification):
    matrix: list
"""


def test_every_format_shows_unequal_budgets_and_ranks_only_equal_ones(mnlqr):
    texts = [mnlqr("run", *UNEQUAL, "output_dir=out").out]
    texts += [mnlqr("summary", "out", "--format", f).out for f in ("markdown", "latex", "csv")]
    texts += [mnlqr("summary", "out", "--rows", "method").out]
    for text in texts:
        assert "900000" in text and "9000" in text.replace("900000", "")
    results = mnlqr("summary", "out", "--json").json["results"]
    assert [(r["samples"], r["unbeaten"]) for r in results] == [
        (9000, False),
        (9000, True),
        (900_000, False),
    ]
    warnings = mnlqr("summary", "out", "--against", "ce").err
    assert "pg had 900,000 samples and ce had 9,000" in warnings and "robust_si" not in warnings


def test_tuning_between_unequal_budgets_is_refused(mnlqr):
    run = ("data=online", "method=ce", "data.growth=none,linear", "seed=range(8)")
    outcome = mnlqr("run", *run, "tune=[data.growth]")
    assert outcome.status == 2
    assert "data.growth=none has 550 samples and data.growth=linear has 10,450" in outcome.err


def test_a_stored_run_that_tuned_between_unequal_budgets_is_shown_untuned(mnlqr):
    mnlqr("run", "data.M=1,2", "iterations=1", "seed=range(4)", "output_dir=out")
    Path("out/run.yaml").write_text(
        Path("out/run.yaml").read_text("utf-8") + "tune: [data.M]\n", "utf-8"
    )
    outcome = mnlqr("summary", "out", "--json")
    assert [r["seeds"] for r in outcome.json["results"]] == [4, 4] and "untuned" in outcome.err


def test_whatever_is_given_the_truth_is_not_ranked(mnlqr):
    write("own.py", TOLD)
    write("method/told.yaml", "_target_: own.Told\nsolver: newton")
    for name, entry in (("peeking", "A"), ("honest", "K0")):
        options = f"_target_: own.Peeking\nsolver: newton\nmatrix: ${{system.{entry}}}"
        write(f"method/{name}.yaml", options)
    run = ("method=told,si_modes,peeking,honest,si", "iterations=3", "seed=range(12)")
    mnlqr("run", "-cd", "my", *run, "output_dir=out")
    shutil.rmtree("my")
    results = mnlqr("summary", "out", "--json").json["results"]
    assert [r["unbeaten"] for r in results] == [False, False, False, True, True]
    assert mnlqr("summary", "out", "--format", "markdown").out.count("‡") == 3 + 1


def test_a_choice_at_the_edge_of_whole_numbers_is_named(mnlqr):
    run = ("method=deepo", "method.steps=1,2,3", "tune=[method.steps]", "data=strong")
    outcome = mnlqr("run", *run, "seed=range(8)", "iterations=2")
    assert "steps=3 (at the edge" in outcome.out


def test_a_single_step_out_of_the_stable_set_is_a_divergence(mnlqr):
    run = ("method=deepo", "method.steps=1", "method.eta=1e9", "seed=range(8)", "iterations=3")
    rows = mnlqr_cli.run(*run)
    assert set(rows[rows.iteration > 0].status) == {"diverged"}
    assert "smaller step" in mnlqr("run", *run).out


@pytest.mark.parametrize("is_determined", [True, False])
def test_modes_that_do_not_determine_the_noise_get_a_warning(mnlqr, is_determined):
    units = np.eye(6).reshape(6, 2, 3)[: 1 if is_determined else 6].tolist()
    modes = [{"A": [r[:2] for r in u], "B": [r[2] for r in u], "variance": 0.05} for u in units]
    plant = {"A": [[-0.2, 0.3], [-0.4, 0.8]], "B": [-1.8, -0.8], "modes": modes}
    Path("plant.yaml").write_text(yaml.safe_dump(plant), "utf-8")
    outcome = mnlqr("run", "system=plant.yaml", "method=si_modes", "iterations=1")
    assert ("do not determine W" in outcome.err) != is_determined
