import numpy as np
import pytest
from numba import njit
from scipy import stats

from mnlqr_cli import make_system
from mnlqr_cli.data import reference
from mnlqr_cli.data.kernel import random
from mnlqr_cli.data.kernel.lanes import local_words, scalars
from mnlqr_cli.data.kernel.layout import WIDTH
from mnlqr_cli.data.settings import DataSettings

# The outputs of Vigna's reference code, as the rand_xoshiro crate and Rosetta Code publish them.
XOSHIRO_FROM_1_2_3_4 = [5, 211106232532999, 211106635186183, 9223759065350669058]
XOSHIRO_FROM_1_2_3_4 += [9250833439874351877, 13862484359527728515, 2346507365006083650]
SPLITMIX_FROM_1234567 = [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_the_reference_generators_match_their_test_vectors():
    streams = reference.Streams([np.array([word], dtype=np.uint64) for word in (1, 2, 3, 4)])
    assert [streams.bits().item() for _ in range(7)] == XOSHIRO_FROM_1_2_3_4
    state = np.array([1234567], dtype=np.uint64)
    assert [reference.splitmix64(state, i).item() for i in (1, 2, 3)] == SPLITMIX_FROM_1234567


def test_the_kernels_generators_match_their_test_vectors():
    @njit
    def outputs(out):
        state, word = local_words(4), local_words(1)
        for index in range(4 * WIDTH):
            scalars(state)[index] = 1 + index // WIDTH
        for index in range(7):
            word[0] = random.next_bits(state)
            out[index] = scalars(word)[index % WIDTH]
        scalars(word)[0] = 1234567
        word[0] = random.splitmix64(word[0])
        out[7] = scalars(word)[0]

    out = np.zeros(8, dtype=np.uint64)
    outputs(out)
    assert out.tolist() == XOSHIRO_FROM_1_2_3_4 + SPLITMIX_FROM_1234567[:1]


def draw(kind, size):
    return getattr(reference.Streams.of(range(200), 1, 500), kind)(size).reshape(-1, size)


@pytest.mark.parametrize("size", [1, 2, 3, 6])
def test_ball_sphere_and_normal_have_their_support_and_moments(size):
    ball, sphere, normal = (draw(kind, size) for kind in ("ball", "sphere", "normal"))
    radii = np.linalg.norm(ball, axis=1)
    assert radii.max() <= 1
    assert stats.kstest(radii**size, "uniform").pvalue > 1e-3
    assert stats.kstest(normal.ravel(), "norm").pvalue > 1e-3
    np.testing.assert_allclose(np.linalg.norm(sphere, axis=1), 1)
    for sample in (ball * np.sqrt(size + 2), sphere * np.sqrt(size), normal):
        np.testing.assert_allclose(sample.mean(axis=0), 0, atol=0.015)
        np.testing.assert_allclose(sample.T @ sample / len(sample), np.eye(size), atol=0.02)


@pytest.mark.parametrize("noise", ["ellipsoid", "gaussian"])
def test_the_noise_has_its_covariance_and_a_switch_its_probability(noise):
    """From x = (1, 1, 1), this system's next state is v itself."""
    W = np.array([[0.2, 0.1], [0.1, 0.5]])
    modes = [{"A": np.diag(row)} for row in np.eye(3)]
    modes[2]["probability"] = 0.8
    system = make_system(np.zeros((3, 3)), np.zeros(3), modes=modes, covariance=W, noise=noise)
    data = DataSettings("continuous", 100_000, 1, 1, 0.1, 0.15)
    rollouts = reference.simulate(
        system, data, np.zeros((1, 1, 3)), [0], 1, np.ones((1, data.M, 3))
    )
    v, on = rollouts.x[0, :, 1, :2], rollouts.x[0, :, 1, 2]
    np.testing.assert_allclose(v.T @ v / len(v), W, atol=0.006)
    reach = (v @ np.linalg.inv(W) * v).sum(axis=1).max()
    assert 3.99 < reach <= 4 if noise == "ellipsoid" else reach > 15
    assert set(on.round(12)) == {0, 1}
    assert on.mean() == pytest.approx(0.8, abs=0.005)
    np.testing.assert_allclose(np.linalg.norm(rollouts.U, axis=(2, 3)), 0.15)


def test_streams_of_neighbouring_keys_are_uncorrelated():
    first, second = (reference.Streams.of(range(300), i, 300).uniform(1)[..., 0] for i in (1, 2))
    for a, b in ((first, second), (first[1:], first[:-1]), (first[:, 1:], first[:, :-1])):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.015
