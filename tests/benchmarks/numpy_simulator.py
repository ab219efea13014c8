"""The baseline: PI's sums by NumPy, written as one would for speed.

All seeds and rollouts advance together, with one BLAS call a step. The noise of a whole batch is
drawn at once by NumPy's generator, and BLAS forms the sums.
"""

import numpy as np

from mnlqr_cli.core.algebra.svec import entries


def ball(rng, size, shape):
    if size == 1:
        return rng.uniform(-1, 1, (1, *shape))
    if size == 2:
        radius, angle = np.sqrt(rng.random(shape)), rng.uniform(-np.pi, np.pi, shape)
        return np.stack([radius * np.cos(angle), radius * np.sin(angle)])
    g = rng.standard_normal((size, *shape))
    return g * (rng.random(shape) ** (1 / size) / np.sqrt(np.einsum("i...,i...->...", g, g)))


def products(v):
    """vᵢvⱼ for v (size, ...)."""
    rows, columns, _ = entries(len(v))
    out = np.empty((len(rows), *v.shape[1:]))
    for index, (i, j) in enumerate(zip(rows, columns, strict=True)):
        np.multiply(v[i], v[j], out=out[index])
    return out


def moments(system, data, K, rng):
    """G and C of one iteration, for gains K (S, m, n)."""
    n, m, k = system.n, system.m, len(system.modes)
    S, M, T = len(K), data.M, data.T
    matrices = np.concatenate([system.mean[None], np.sqrt(k + 2) * system.white_modes])
    matrices = matrices.reshape(-1, n + m)
    gains = np.repeat(K, M, axis=0).transpose(1, 2, 0).copy()
    v, nu = ball(rng, k, (T, S * M)), data.r_nu * ball(rng, m, (T, S * M))
    z = np.empty((T + 1, n + m, S * M))
    z[0, :n] = data.r_x * ball(rng, n, (S * M,))
    for t in range(T):
        z[t, n:] = np.einsum("ijr,jr->ir", gains, z[t, :n]) + nu[:, t]
        terms = (matrices @ z[t]).reshape(k + 1, n, -1)
        z[t + 1, :n] = terms[0] + np.einsum("kr,kir->ir", v[:, t], terms[1:])
    z = z.reshape(T + 1, n + m, S, M).transpose(2, 1, 0, 3)
    G, C = [], []
    for seed in z:  # A seed at a time stays in cache, which is faster than all at once.
        seed = np.ascontiguousarray(seed).reshape(n + m, -1)
        g, y = products(seed[:, :-M]), products(seed[:n, M:])
        G.append(g @ g.T)
        C.append(g @ y.T)
    g_factor, y_factor = entries(n + m)[2], entries(n)[2]
    return np.array(G) * np.outer(g_factor, g_factor), np.array(C) * np.outer(g_factor, y_factor)
