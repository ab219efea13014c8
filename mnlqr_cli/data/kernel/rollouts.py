"""The kernel: rollouts of x₊ = (F + Σᵢ vᵢ Nᵢ) z + w under u = (K + U) x + ν, and sums over them.

Rollouts are numbered through (iteration, seed, rollout) and taken WIDTH at a time, whichever seeds
they belong to. Each lane sums its own rollout, and those sums are added up in the rollouts' order,
so neither the lanes nor the threads leave a trace in the result.

Time is cut into stretches that stay in cache. Each stretch gets three tight passes: draw the noise,
step the dynamics and write the features, sum the features' products.
"""

from collections.abc import Callable

from mnlqr_cli.data.kernel import random, steps
from mnlqr_cli.data.kernel.lanes import (
    Pointer,
    floats_in,
    local_floats,
    local_words,
    scalars,
    spread,
    take_ticket,
)
from mnlqr_cli.data.kernel.layout import (
    COSTS,
    LINEAR,
    MOMENTS,
    RESIDUALS,
    STRETCH,
    TRAJECTORIES,
    WEIGHTED,
    WIDTH,
    Shape,
    layout,
)
from mnlqr_cli.model.svec import svec_size


def build(shape: Shape) -> Callable[..., int]:
    """The kernel's source for one shape. Numba takes the sizes in the closure as constants."""
    kind, n, m, modes, switches, gaussian, additive, explores, is_online = shape
    d, draws, sums_layout = n + m, shape.draws, layout(kind, n, m)
    g_size, y_size, gain_size, mean_size = svec_size(d), svec_size(n), m * n, n * d
    phi_size, root_size, coefficients = g_size + 1, m * m, shape.coefficients
    features, sum_count, tile_count = sums_layout.features, sums_layout.sums, len(sums_layout.tiles)
    weighted = kind in (WEIGHTED, RESIDUALS)

    def kernel(
        matrices: Pointer,
        probabilities: Pointer,
        H: Pointer,
        tiles: Pointer,
        M: int,
        T: int,
        r_x: float,
        r_nu: float,
        r_U: float,
        seeds: Pointer,
        seed_count: int,
        first_iteration: int,
        gains: Pointer,
        roots: Pointer,
        variances: Pointer,
        means: Pointer,
        starts: int,
        start: Pointer,
        ends: int,
        end: Pointer,
        record: Pointer,
        out: Pointer,
        parts: int,
        pieces: Pointer,
        piece_count: int,
        counter: Pointer,
        quota: int,
        scratch: Pointer,
    ) -> int:
        """Do up to `quota` pieces of work; return 1 if more are left. See `launch.Arguments`."""
        dynamics = floats_in(scratch)
        for index in range(coefficients):
            dynamics[index] = spread(matrices[index])
        noise = dynamics + coefficients
        table = noise + STRETCH * draws
        sums = table + STRETCH * features
        state, keys = local_words(4), local_words(3)
        z, x_next, residual = local_floats(d), local_floats(n), local_floats(n)
        K, U, edge = local_floats(gain_size), local_floats(gain_size), local_floats(n)
        variance, negative_mean = local_floats(phi_size), local_floats(mean_size)
        squares, root = local_floats(g_size), local_floats(root_size)
        first = stop = 0

        while True:
            if first >= stop:
                if quota == 0:
                    return 1
                piece = take_ticket(counter)
                if piece >= piece_count:
                    return 0
                first, stop, quota = pieces[piece], pieces[piece + 1], quota - 1
            lanes = min(WIDTH, stop - first)

            for lane in range(WIDTH):
                number = first + min(lane, lanes - 1)  # spare lanes repeat the last rollout
                iteration, seed = divmod(number // M, seed_count)
                scalars(keys)[lane] = seeds[seed]
                scalars(keys)[WIDTH + lane] = first_iteration + iteration
                scalars(keys)[2 * WIDTH + lane] = number % M
                steps.load(K, lane, gains, seed, gain_size)
                if is_online:
                    steps.load(root, lane, roots, seed, root_size)
                if weighted:
                    steps.load(variance, lane, variances, seed, phi_size)
                if kind == RESIDUALS:
                    steps.load(negative_mean, lane, means, seed, mean_size)
                if starts:
                    steps.load(edge, lane, start, number, n)

            random.start_stream(state, keys[0], keys[1], keys[2])
            if not starts:
                random.ball(state, edge, n)
            steps.scale(z, 1.0 if starts else r_x, edge, n)
            steps.clear(U, gain_size)
            if r_U > 0:
                random.sphere(state, U, gain_size)
                steps.scale(U, r_U, U, gain_size)
            for index in range(gain_size):
                K[index] = K[index] + U[index]
            steps.clear(sums, sum_count)
            steps.clear(squares, g_size)

            for time in range(0, T, STRETCH):
                length = min(STRETCH, T - time)
                for step in range(length):
                    sample = noise + step * draws
                    if explores:
                        random.ball(state, sample, m)
                    if is_online:
                        random.normal(state, sample, m)
                    if gaussian:
                        random.normal(state, sample + m, modes)
                    else:
                        random.ball(state, sample + m, modes)
                    random.centred_coins(state, sample + (m + modes), probabilities, switches)
                    if additive:
                        random.normal(state, sample + (m + modes + switches), n)

                for step in range(length):
                    sample, row = noise + step * draws, table + step
                    if explores:
                        steps.scale(z + n, r_nu, sample, m)
                    else:
                        steps.clear(z + n, m)
                    if is_online:
                        steps.add_product(z + n, root, sample, m, m)
                    steps.add_product(z + n, K, z, m, n)
                    steps.advance(x_next, z, sample + m, dynamics, modes + switches, additive, n, d)
                    if kind == MOMENTS:
                        steps.write_outer(row, spread(1.0), z, d)
                        steps.write_outer(row + STRETCH * g_size, spread(1.0), x_next, n)
                    elif kind == LINEAR:
                        steps.write_scaled(row, spread(1.0), z, d)
                        steps.write_scaled(row + STRETCH * d, spread(1.0), x_next, n)
                    elif kind == COSTS:
                        steps.add_outer(squares, z, d)
                    elif kind == TRAJECTORIES:
                        target = record + ((first - pieces[0]) * (T + 1) + time + step) * d
                        steps.store(target, (T + 1) * d, z, d, lanes)
                    else:
                        w = steps.weight(z, variance, d)
                        steps.copy(residual, x_next, n)
                        if kind == RESIDUALS:
                            steps.add_product(residual, negative_mean, z, n, d)
                            rest = row + STRETCH * (phi_size + y_size + 1)
                            steps.write_scaled(rest, spread(1.0), z, d)
                            steps.write_scaled(rest + STRETCH * d, w, x_next, n)
                        steps.write_outer(row, w, z, d)
                        row[STRETCH * g_size] = w
                        steps.write_outer(row + STRETCH * phi_size, w, residual, n)
                        row[STRETCH * (phi_size + y_size)] = spread(1.0)
                    steps.copy(z, x_next, n)

                steps.add_products(sums, table, tiles, tile_count, length)

            steps.copy(edge, z, n)
            sums[sum_count] = steps.dot(z, z, n, spread(0.0))
            if kind == COSTS:
                steps.write_costs(sums, squares, U, H, n, d)
            if kind == TRAJECTORIES:
                last = record + ((first - pieces[0]) * (T + 1) + T) * d
                steps.store(last, (T + 1) * d, edge, n, lanes)
            if ends:
                steps.store(end + first * n, n, edge, n, lanes)
            for lane in range(lanes):
                unit, rollout = divmod(first + lane, M)
                part = rollout // ((M + parts - 1) // parts)
                total = out + (unit * parts + part) * (sum_count + 1)
                for index in range(sum_count + 1):
                    total[index] += scalars(sums)[index * WIDTH + lane]
            first += WIDTH

    return kernel
