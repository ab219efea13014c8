import contextlib
import io
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from mnlqr_cli import InputError, MnlqrError, load_system, solve
from mnlqr_cli.core.catalog.loading import builtin_names
from mnlqr_cli.core.systems.description import KEYS, MODE_KEYS, build_system, describe
from tests.helpers import SATELLITE

A, B, A1 = SATELLITE.A, SATELLITE.B, SATELLITE.modes[0, :, :2]
TEXT = """\
A: [[0.43, 0.71], [-1.13, 0.43]]
B: [[0.36], [0.71]]
modes:
  - {A: [[0.57, -0.01], [1.13, -0.01]], variance: 0.2}
  - {B: [[0.36], [0.71]], variance: 0.5}
"""


def load(content, name="plant.yaml"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load_system(name)


def assert_is_satellite(system):
    np.testing.assert_array_equal(system.operator, SATELLITE.operator)


@pytest.mark.parametrize(
    "spelling",
    [
        '"[0.43 0.71; -1.13 0.43]"',
        "[0.43 0.71; -1.13 0.43]",
        "[0.43, 0.71; -1.13, 0.43]",
        "[[43e-2, .71], [−1.13, +0.43]]",
        "\n  - [0.43, 0.71]\n  - [-1.13, 0.43]",
        "|\n  0.43 0.71\n  -1.13 0.43",
    ],
)
def test_matrices_as_people_write_them(spelling):
    assert_is_satellite(load(TEXT.replace("[[0.43, 0.71], [-1.13, 0.43]]", spelling)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_line_ends_and_accents(encoding):
    text = "# modèle\n" + TEXT.replace("[[0.36], [0.71]]", "[0.36, 0.71]")
    assert_is_satellite(load(text.replace("\n", "\r\n").encode(encoding), "mon modèle (1).yml"))


def test_json_npz_and_mat_hold_the_same_system():
    assert_is_satellite(load(json.dumps(yaml.safe_load(TEXT), indent="\t"), "plant.json"))
    stacks = {"modes_A": np.array([A1, 0 * A1]), "modes_B": np.array([0 * B, B])}
    np.savez("stacked.npz", A=A, B=B, modes_variance=[0.2, 0.5], noise="ellipsoid", **stacks)
    stacks = {key: np.moveaxis(stack, 0, -1) for key, stack in stacks.items()}
    scipy.io.savemat("stacked.mat", {"A": A, "B": B, "modes_variance": [0.2, 0.5]} | stacks)
    cells = np.array([{"A": A1, "variance": 0.2}, {"B": B, "variance": 0.5}])
    scipy.io.savemat("cells.mat", {"A": A, "B": B, "modes": cells, "noise": "gaussian"})
    fields = [("A", "O"), ("B", "O"), ("variance", "O")]
    structs = np.array([(A1, np.zeros(0), 0.2), (np.zeros(0), B, 0.5)], dtype=fields)
    scipy.io.savemat("structs.mat", {"A": A, "B": B, "modes": structs}, do_compression=True)
    for name in ("stacked.npz", "stacked.mat", "cells.mat", "structs.mat"):
        assert_is_satellite(load_system(name))


def test_a_pickle_is_never_loaded():
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("sprung"),)

    np.savez("plant.npz", A=A, B=B, modes=np.array([Trap()]))
    with pytest.raises(InputError, match="pickled"):
        load_system("plant.npz")
    assert not Path("sprung").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("modes", "mode"), "did you mean 'modes'"),
        (TEXT.replace("variance: 0.5", "varience: 0.5"), r"modes\[1\].*did you mean 'variance'"),
        (TEXT.replace(", variance: 0.5", ""), "needs a variance"),
        (TEXT.replace("0.5}", "-1}"), "must not be negative"),
        (TEXT.replace("variance: 0.5", "probability: 2"), "between 0 and 1"),
        (TEXT.replace("0.43]]", ".nan]]"), "A has '.nan'"),
        (TEXT.replace(", 0.43]]", "]]"), "rows of different lengths"),
        (TEXT + "K0: [1, 2, 3]", "K0 must be 1×2"),
        (TEXT + "R: 0", "R must be positive definite"),
        (TEXT + "Q: [[1, 2], [2, 1]]", "Q must be positive semidefinite"),
        (TEXT + "Q: [[1, 1], [0, 1]]", "Q must be symmetric"),
        (TEXT + "covariance: [1, 1]", "contradicts"),
        (TEXT + "A: 1", "occurs twice"),
        (TEXT + "Q: [1, 2", "line 7"),
        ("A: 1", "B is missing"),
        ("A: " + "[" * 100_000, "nest"),
        ("generator: network\nsize: 1e6", "size must be"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_file_is_named_with_its_fault(text, message):
    with pytest.raises(InputError, match=f"plant.yaml: .*{message}"):
        load(text)


def test_aliases_cannot_blow_up():
    levels = [f"k{i}: &k{i} [{', '.join([f'*k{i - 1}'] * 20)}]" for i in range(1, 9)]
    with pytest.raises(InputError, match="too large alias"):
        load("\n".join(["k0: &k0 [1]", *levels]))


@pytest.mark.parametrize("name", builtin_names())
def test_a_stored_system_is_a_system_file_that_loses_nothing(name):
    system = load_system(name, additive_std=0.1)
    again = load(yaml.safe_dump(describe(system)))
    assert describe(again) == describe(system)
    np.testing.assert_array_equal(again.factors, system.factors)


leaves = (
    st.none() | st.booleans() | st.integers(-2, 3) | st.floats() | st.text("01e.-;[] x", max_size=8)
)
values = st.recursive(
    leaves,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(MODE_KEYS), inner),
    max_leaves=8,
)


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(KEYS), values, max_size=2), st.booleans())
def test_any_values_give_a_solution_or_a_clear_error(changes, scalar):
    base = {"A": 0.5, "B": 1} if scalar else yaml.safe_load(TEXT)
    with contextlib.suppress(MnlqrError):
        solution = solve(build_system(base | changes))
        assert np.isfinite(solution.P).all()
        assert solution.spectral_radius < 1


def saved(suffix):
    file, variables = io.BytesIO(), {"A": A, "B": B, "modes_variance": 1.0, "modes_B": B[None]}
    if suffix == "npz":
        np.savez(file, **variables)
    if suffix == "mat":
        scipy.io.savemat(file, variables | {"modes_B": B}, do_compression=True)
    return file.getvalue() or TEXT.encode()


@settings(max_examples=400)
@given(
    st.sampled_from(["yaml", "npz", "mat"]),
    st.integers(0, 1000),
    st.integers(0, 9),
    st.binary(max_size=6),
)
def test_any_damage_gives_a_system_or_a_clear_error(suffix, position, length, junk):
    content = bytearray(saved(suffix))
    position %= len(content)
    content[position : position + length] = junk
    try:
        assert np.isfinite(load(bytes(content), f"plant.{suffix}").operator).all()
    except InputError as error:
        assert str(error).startswith(f"plant.{suffix}: ")


def test_a_workspace_is_solved_with_a_note_on_the_rest(mnlqr):
    scipy.io.savemat("work.mat", {"A": A, "B": B, "C": np.eye(2), "gains": {"p": 1}, "Ts": 0.1})
    outcome = mnlqr("solve", "work.mat")
    assert "not used: C, gains" in outcome.err
    assert "Discrete time, with steps of 0.1" in outcome.out
    scipy.io.savemat("work.mat", {"A": A, "B": B, "Ts": 0})
    assert "continuous=true" in mnlqr("solve", "work.mat").err


def test_single_precision_is_judged_at_its_own_tolerance():
    for seed in range(20):
        C = np.random.default_rng(seed).normal(size=(1, 2))
        np.savez("plant.npz", A=A, B=B, Q=np.float32(C).T @ np.float32(C))
        exact = solve(build_system({"A": A, "B": B, "Q": C.T @ C}))
        np.testing.assert_allclose(solve(load_system("plant.npz")).K, exact.K, atol=1e-5)


def test_two_numbers_that_could_be_one_with_a_decimal_comma_are_two_with_a_warning(mnlqr):
    outcome = mnlqr("solve", "satellite", "Q=10,1", "--json")
    assert outcome.json["K"] == mnlqr("solve", "satellite", "Q=[10,1]", "--json").json["K"]
    assert "write 10.1 for one number" in outcome.err
    np.testing.assert_array_equal(load(TEXT + "Q: 2,5").cost.Q, np.diag([2, 5]))
    with pytest.raises(InputError, match="decimal commas"):
        load(TEXT + "Q: 1,5 0; 0 2,5")


def test_modes_of_a_continuous_system_are_said_not_to_be_sampled(mnlqr):
    assert "not the modes" in mnlqr("solve", "packet_loss", "continuous=true", "dt=0.1").err
    assert "not the modes" not in mnlqr("solve", "laplacian", "continuous=true", "dt=0.1").err
