import numpy as np
import pytest
from numba import njit
from scipy import stats

from mnlqr_cli import Simulator, make_system
from mnlqr_cli.core.data.kernel import random
from mnlqr_cli.core.data.kernel.lanes import local_words, scalars
from mnlqr_cli.core.data.kernel.layout import WIDTH
from mnlqr_cli.core.data.settings import DataSettings
from mnlqr_cli.core.data.streams import Random, _splitmix64, streams_of
from tests.helpers import InNumpy, source_of

# The outputs of Vigna's reference code, as the rand_xoshiro crate and Rosetta Code publish them.
XOSHIRO_FROM_1_2_3_4 = [5, 211106232532999, 211106635186183, 9223759065350669058]
XOSHIRO_FROM_1_2_3_4 += [9250833439874351877, 13862484359527728515, 2346507365006083650]
SPLITMIX_FROM_1234567 = [6457827717110365317, 3203168211198807973, 9817491932198370423]


def generator(words):
    return Random(np.array(words, dtype=np.uint64)[:, None])


def test_the_streams_match_the_generators_test_vectors():
    expected = [(bits >> 12) / 2**52 for bits in XOSHIRO_FROM_1_2_3_4]
    assert generator([1, 2, 3, 4]).uniform(7)[0].tolist() == expected
    state = np.array([1234567], dtype=np.uint64)
    assert [_splitmix64(state, i).item() for i in (1, 2, 3)] == SPLITMIX_FROM_1234567


def test_the_series_for_sine_logarithm_and_exponential_are_exact_to_rounding():
    def fresh():
        return streams_of(range(7), 1, range(3001))[0]

    first, second = fresh().uniform(2).T
    chi_square, angle = -2 * np.log(1 - 2.0**-53 - first), 2 * np.pi * (second - 0.5)
    normal = np.sqrt(chi_square) * [np.cos(angle), np.sin(angle)]
    np.testing.assert_allclose(fresh().normal(2).T, normal, atol=1e-13)
    student = np.sqrt(0.5 * np.expm1(chi_square / 2.5)) * np.sin(angle / 2)
    np.testing.assert_allclose(fresh().student(1, 2.5)[:, 0], student, rtol=1e-11, atol=1e-13)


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
    return getattr(streams_of(range(200), 1, range(500))[0], kind)(size)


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
    random = streams_of([0], 1, range(100_000))[0]
    x_next = Simulator(system).step(np.ones((100_000, 3)), np.zeros((100_000, 1)), random)
    v, on = x_next[:, :2], x_next[:, 2]
    np.testing.assert_allclose(v.T @ v / len(v), W, atol=0.006)
    reach = (v @ np.linalg.inv(W) * v).sum(axis=1).max()
    assert 3.99 < reach <= 4 if noise == "ellipsoid" else reach > 15
    assert set(on.round(12)) == {0, 1}
    assert on.mean() == pytest.approx(0.8, abs=0.005)


@pytest.mark.parametrize("degrees", [2.5, 5, 1e9])
def test_students_v_and_w_have_their_distribution_and_are_independent(degrees):
    """From x = (1, 0), the next state is (v, w)."""
    modes, keys = [{"A": [[1, 0], [0, 0]], "variance": 4}], {"noise": "student", "degrees": degrees}
    system = make_system(np.zeros((2, 2)), [0, 0], modes=modes, additive_std=[0, 3], **keys)
    x, random = np.tile([1.0, 0], (100_000, 1)), streams_of([0], 1, range(100_000))[0]
    samples = Simulator(system).step(x, x[:, 1:], random) / [2, 3]
    t = stats.t(degrees, scale=np.sqrt((degrees - 2) / degrees))
    assert all(stats.kstest(each, t.cdf).pvalue > 1e-3 for each in samples.T)
    assert abs(stats.spearmanr(*np.abs(samples.T)).statistic) < 0.015


def test_gaussian_data_and_the_sensor_have_their_deviations_and_leave_the_plants_noise_alone():
    data = DataSettings("on_policy", 50_000, 2, 2.0, 0.3, distribution="gaussian")
    keys = {"A": np.eye(2) / 2, "B": [1, 0], "additive_std": 1}
    exact, sensed = (
        source_of(make_system(**keys, sensor_std=std), data, [0], kind=InNumpy)
        .batch(1, np.zeros((1, 1, 2)))
        .trajectories()[0]
        for std in (0, [0.1, 0.5])
    )
    e = (sensed - exact)[..., :2] / [0.1, 0.5]
    samples = np.hstack([exact[:, 0] / [2, 2, 0.3], e.reshape(len(e), -1)])
    np.testing.assert_allclose(np.cov(samples.T), np.eye(9), atol=0.025)
    assert all(stats.kstest(each, "norm").pvalue > 1e-4 for each in samples.T)


def test_streams_of_neighbouring_keys_are_uncorrelated():
    plants = (streams_of(range(300), i, range(300))[0] for i in (1, 2))
    first, second = (each.uniform(1).reshape(300, 300) for each in plants)
    for a, b in ((first, second), (first[1:], first[:-1]), (first[:, 1:], first[:, :-1])):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.015
