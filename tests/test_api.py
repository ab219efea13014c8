import control
import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli import InputError, OnlineLearner
from tests.helpers import SATELLITE, assert_same_rows, gaussian_rollouts, in_order, transitions


def test_every_public_name_exists():
    assert all(getattr(mnlqr_cli, name).__name__ for name in mnlqr_cli.__all__)
    assert not hasattr(mnlqr_cli, "Sweep")


def test_a_state_space_gives_python_controls_gain_with_the_opposite_sign():
    plant = control.ss(SATELLITE.A, SATELLITE.B, np.eye(2), 0, dt=0.1)
    K = mnlqr_cli.solve(mnlqr_cli.make_system(plant, R=2)).K
    np.testing.assert_allclose(K, -control.dlqr(plant, np.eye(2), 2)[0])
    with pytest.raises(InputError, match="discrete-time"):
        mnlqr_cli.make_system(control.ss(SATELLITE.A, SATELLITE.B, np.eye(2), 0))


def test_run_takes_a_system_object():
    by_name, by_object = (mnlqr_cli.run("iterations=3", system=s) for s in (None, SATELLITE))
    assert_same_rows(in_order(by_name), in_order(by_object))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["robust_si", "weighted_si", "weighted_pi", "si"])
def test_an_online_learner_takes_one_transition_at_a_time(method):
    online = OnlineLearner([0.5, -0.75], method)
    for transition in zip(
        *transitions(*gaussian_rollouts(np.random.default_rng(0), 30, 50, additive=0)), strict=True
    ):
        online.update(*transition)
    assert online.status == "ok"
    assert mnlqr_cli.score(SATELLITE, online.gain).suboptimality < 0.1


def test_an_online_learner_refuses_what_it_cannot_use():
    for arguments, options, message in (
        (("pg",), {}, "simulator"),
        (("si_modes",), {}, "modes"),
        ((), {"rsk": 0.1}, "did you mean 'risk'"),
    ):
        with pytest.raises(InputError, match=message):
            OnlineLearner(SATELLITE.K0, *arguments, **options)
    with pytest.raises(InputError, match="x_next must have 2 finite"):
        OnlineLearner(SATELLITE.K0).update([1, 2], 3, [np.nan, 0])
