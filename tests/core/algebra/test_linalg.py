import numpy as np

from mnlqr_cli.core.algebra.linalg import positive_inverse


def test_a_large_inverse_is_accurate_and_ignores_an_indefinite_neighbour():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(301, 301))).Q
    values = np.stack([np.geomspace(1e-6, 10, 301), np.linspace(-1.001, 2, 301)])
    stack, exact = ((basis * v[:, None]) @ basis.T for v in (values, 1 / values))
    for found, wanted in zip(positive_inverse(stack), exact, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-8 * np.abs(wanted).max())
    np.testing.assert_array_equal(positive_inverse(stack)[:1], positive_inverse(stack[:1]))
