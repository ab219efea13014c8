"""The kernel: rollouts of x₊ = (F + Σᵢ vᵢ Nᵢ) z + w under u = (K + U) y + ν, and sums over them.

It is the fast case of `data/rollouts.py`, for the simulator that is the system itself.

Rollouts are numbered through (iteration, seed, rollout) and taken WIDTH at a time, whichever seeds
they belong to. Each lane sums its own rollout, and those sums are added up in the rollouts' order,
so neither the lanes nor the threads leave a trace in the result.

Time is cut into stretches that stay in cache. Each stretch gets three tight passes: draw the noise,
step the dynamics and write the features, sum the features' products.
"""

from collections.abc import Callable

from mnlqr_cli.core.algebra.svec import svec_size
from mnlqr_cli.core.data.kernel import random, steps
from mnlqr_cli.core.data.kernel.lanes import (
    Pointer,
    floats_in,
    local_floats,
    local_words,
    scalars,
    spread,
    sqrt,
    take_ticket,
)
from mnlqr_cli.core.data.kernel.layout import (
    BALL,
    COSTS,
    GAUSSIAN,
    INSTRUMENTED,
    LAGGED,
    LINEAR,
    MOMENTS,
    RESIDUALS,
    STRETCH,
    STUDENT,
    TRAJECTORIES,
    TRUE,
    WEIGHTED,
    WIDTH,
    Shape,
    layout,
)


def build(shape: Shape) -> Callable[..., int]:
    """Return the kernel's Python function for one shape.

    Numba takes the sizes in its closure as constants.
    """
    kind, n, m, modes, switches, distribution, additive, senses, in_ball, normally = shape
    d = n + m
    draws = shape.draws
    sums_layout = layout(kind, n, m)
    g_size = svec_size(d)
    y_size = svec_size(n)
    gain_size = m * n
    mean_size = shape.mean_size
    phi_size = g_size + 1
    root_size = m * m
    coefficients = shape.coefficients
    features = sums_layout.features
    sum_count = sums_layout.sums
    tile_count = len(sums_layout.tiles)
    noises = modes + switches
    carried = 2 * n if senses else n
    first_w, first_e = m + noises, m + noises + n  # among a step's samples
    has_mean = kind in (RESIDUALS, LAGGED, INSTRUMENTED)
    weighted = has_mean or kind == WEIGHTED
    first_z = phi_size + y_size + 1  # among the features; then comes w x₊
    first_more = first_z + d + n

    def kernel(
        matrices: Pointer,
        probabilities: Pointer,
        degrees: float,
        sensor_std: Pointer,
        H: Pointer,
        tiles: Pointer,
        M: int,
        T: int,
        r_x: float,
        starts_normally: int,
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
        state, keys = local_words(8), local_words(3)
        sensor_state = state + 4
        true_z, x_next, residual = local_floats(d), local_floats(n), local_floats(n)
        z, y_next = (local_floats(d), local_floats(n)) if senses else (true_z, x_next)
        K, U, edge = local_floats(gain_size), local_floats(gain_size), local_floats(carried)
        variance, negative_mean = local_floats(phi_size), local_floats(mean_size)
        squares, root = local_floats(g_size), local_floats(root_size)
        before, instrument = local_floats(d), local_floats(d)
        first = stop = 0

        while True:
            if first >= stop:
                if quota == 0:
                    return 1
                piece = take_ticket(counter)
                if piece >= piece_count:
                    return 0
                first = pieces[piece]
                stop = pieces[piece + 1]
                quota = quota - 1
            lanes = min(WIDTH, stop - first)

            for lane in range(WIDTH):
                number = first + min(lane, lanes - 1)  # spare lanes repeat the last rollout
                iteration, seed = divmod(number // M, seed_count)
                scalars(keys)[lane] = seeds[seed]
                scalars(keys)[WIDTH + lane] = first_iteration + iteration
                scalars(keys)[2 * WIDTH + lane] = number % M
                steps.load(K, lane, gains, seed, gain_size)
                if normally:
                    steps.load(root, lane, roots, seed, root_size)
                if weighted:
                    steps.load(variance, lane, variances, seed, phi_size)
                if has_mean:
                    steps.load(negative_mean, lane, means, seed, mean_size)
                if starts:
                    steps.load(edge, lane, start, number, carried)

            random.start_streams(state, keys[0], keys[1], keys[2])
            if not starts:
                if starts_normally:
                    random.normal(state, edge, n)
                else:
                    random.ball(state, edge, n)
                steps.scale(edge, r_x, edge, n)
                if senses:
                    random.normal(sensor_state, edge + n, n)
                    steps.measure(edge + n, edge, edge + n, sensor_std, n)
            steps.copy(true_z, edge, n)
            steps.copy(z, edge + (carried - n), n)
            steps.clear(U, gain_size)
            if r_U > 0:
                random.sphere(state, U, gain_size)
                steps.scale(U, r_U, U, gain_size)
            for index in range(gain_size):
                K[index] = K[index] + U[index]
            steps.clear(sums, sum_count)
            steps.clear(squares, g_size)
            steps.clear(before, d)

            for time in range(0, T, STRETCH):
                length = min(STRETCH, T - time)
                for step in range(length):
                    sample = noise + step * draws
                    if in_ball:
                        random.ball(state, sample, m)
                    if normally:
                        random.normal(state, sample, m)
                    if distribution == BALL:
                        random.ball(state, sample + m, modes)
                    elif distribution == GAUSSIAN:
                        random.normal(state, sample + m, modes)
                    else:
                        random.student(state, sample + m, modes, degrees)
                    random.centred_coins(state, sample + (m + modes), probabilities, switches)
                    if additive and distribution == STUDENT:
                        random.student(state, sample + first_w, n, degrees)
                    elif additive:
                        random.normal(state, sample + first_w, n)
                    if senses:
                        random.normal(sensor_state, sample + first_e, n)

                for step in range(length):
                    sample = noise + step * draws
                    row = table + step
                    if in_ball:
                        steps.scale(z + n, r_nu, sample, m)
                    else:
                        steps.clear(z + n, m)
                    if normally:
                        steps.add_product(z + n, root, sample, m, m)
                    steps.add_product(z + n, K, z, m, n)
                    steps.copy(true_z + n, z + n, m)
                    steps.advance(x_next, true_z, sample + m, dynamics, noises, additive, n, d)
                    if senses:
                        steps.measure(y_next, x_next, sample + first_e, sensor_std, n)
                    if kind == MOMENTS:
                        steps.write_outer(row, spread(1.0), z, d)
                        steps.write_outer(row + STRETCH * g_size, spread(1.0), y_next, n)
                    elif kind == LINEAR:
                        steps.write_scaled(row, spread(1.0), z, d)
                        steps.write_scaled(row + STRETCH * d, spread(1.0), y_next, n)
                    elif kind == TRUE:
                        steps.write_scaled(row, spread(1.0), true_z, d)
                        steps.write_scaled(row + STRETCH * d, spread(1.0), x_next, n)
                    elif kind == COSTS:
                        steps.add_outer(squares, z, d)
                    elif kind == TRAJECTORIES:
                        target = record + ((first - pieces[0]) * (T + 1) + time + step) * d
                        steps.store(target, (T + 1) * d, z, d, lanes)
                    else:
                        regressors = z
                        more = row + STRETCH * first_more
                        if kind == INSTRUMENTED:
                            regressors = instrument
                            rest = negative_mean + n * d
                            steps.instrument(instrument, z, before, rest, n, d)
                            size = rest[n * d + gain_size] * steps.predicted_size(
                                before, variance, d
                            )
                            w = min(time + step, 1) / (
                                size + steps.predicted_size(instrument, variance, d)
                            )
                            steps.copy(before, z, d)
                            steps.write_scaled(more, spread(1.0), y_next, n)
                            steps.write_scaled(more + STRETCH * n, w, z, d)
                            steps.write_scaled(more + STRETCH * (n + d), spread(1.0), z, d)
                            steps.write_outer(more + STRETCH * (n + 2 * d), w, z, d)
                        else:
                            w = 1.0 / steps.predicted_size(z, variance, d)
                        steps.copy(residual, y_next, n)
                        if has_mean:
                            steps.add_product(residual, negative_mean, z, n, d)
                            steps.write_scaled(row + STRETCH * first_z, spread(1.0), regressors, d)
                            steps.write_scaled(row + STRETCH * (first_z + d), w, y_next, n)
                        if kind == LAGGED:  # `before` holds the last √w r.
                            root_w = sqrt(w)
                            steps.write_scaled(more, min(time + step, 1) * root_w, z, d)
                            steps.write_scaled(more + STRETCH * d, spread(1.0), before, n)
                            steps.write_scaled(more + STRETCH * (d + n), root_w, y_next, n)
                            steps.scale(before, root_w, residual, n)
                        steps.write_outer(row, w, regressors, d)
                        row[STRETCH * g_size] = w
                        steps.write_outer(row + STRETCH * phi_size, w, residual, n)
                        row[STRETCH * (phi_size + y_size)] = spread(1.0)
                    steps.copy(true_z, x_next, n)
                    steps.copy(z, y_next, n)

                steps.add_products(sums, table, tiles, tile_count, length)

            steps.copy(edge, true_z, n)
            steps.copy(edge + (carried - n), z, n)
            sums[sum_count] = steps.dot(z, z, n, spread(0.0))
            if kind == COSTS:
                steps.write_costs(sums, squares, U, H, n, d)
            if kind == TRAJECTORIES:
                last = record + ((first - pieces[0]) * (T + 1) + T) * d
                steps.store(last, (T + 1) * d, edge + (carried - n), n, lanes)
            if ends:
                steps.store(end + first * carried, carried, edge, carried, lanes)
            for lane in range(lanes):
                unit, rollout = divmod(first + lane, M)
                part = rollout // ((M + parts - 1) // parts)
                total = out + (unit * parts + part) * (sum_count + 1)
                for index in range(sum_count + 1):
                    total[index] += scalars(sums)[index * WIDTH + lane]
            first += WIDTH

    return kernel
