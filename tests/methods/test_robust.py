import numpy as np
import pytest

import mnlqr_cli
from tests.helpers import assert_same_rows, final_medians, in_order, read_rows

ROBUST = ("method=robust_si", "observers=[ce]")


def robust(rows):
    return rows[rows.method == "robust_si"]


@pytest.mark.slow
def test_on_the_papers_system_it_is_as_efficient_as_the_weighted_method():
    rows = mnlqr_cli.run("method=robust_si", "iterations=100", "seed=range(200)")
    assert 300_000 * final_medians(rows)["robust_si"] <= 1.3


@pytest.mark.slow
def test_on_small_batches_no_gain_is_unstable():
    rows = mnlqr_cli.run(*ROBUST, "data.M=5", "data.T=10", "iterations=30", "seed=range(100)")
    assert robust(rows).stable.all()
    assert final_medians(rows)["robust_si"] < 5e-3


@pytest.mark.slow
def test_without_multiplicative_noise_it_keeps_up_with_least_squares_but_stays_stable():
    rows = mnlqr_cli.run(*ROBUST, "system=laplacian", "iterations=30", "seed=range(16)")
    medians = final_medians(rows)
    assert medians["robust_si"] <= 1.5 * medians["ce"]
    assert robust(rows).stable.all()
    assert not rows.stable.all()


@pytest.mark.slow
def test_it_learns_the_suspension_that_least_squares_destabilizes():
    medians = final_medians(
        mnlqr_cli.run(*ROBUST, "system=suspension", "iterations=30", "seed=range(9)")
    )
    assert medians["robust_si"] <= 1e-2
    assert np.isinf(medians["ce"])


@pytest.mark.slow
@pytest.mark.parametrize("system", ["system=satellite", "system=network system.size=8"])
def test_rows_do_not_depend_on_other_seeds_or_on_a_resume(mnlqr, system):
    overrides = (*ROBUST, *system.split(), "data.M=8", "data.T=10")
    alone = mnlqr_cli.run(*overrides, "iterations=8", "seed=2")
    mnlqr("run", *overrides, "iterations=3", "seed=range(5)", "output_dir=out")
    mnlqr("resume", "out", "iterations=8")
    assert_same_rows(in_order(alone), read_rows("out").query("seed == 2").reset_index(drop=True))
