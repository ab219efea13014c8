"""The identity of runs of the formats 1 to 3, as well as their stored configs allow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mnlqr_cli.core.scores.gains import starting_gain
from mnlqr_cli.core.systems.description import describe
from mnlqr_cli.experiments.store.code import UNRECORDED, CodeVersion, Target, checksum_of
from mnlqr_cli.experiments.store.identity import digest, identified, plant_identity
from mnlqr_cli.experiments.store.plan import Plan, Point
from mnlqr_cli.methods import revisions

# Relative. The bisection for a default K0 ends at 2⁻³⁰, and machines can differ in its last step.
SAME_K0 = 1e-7
# Relative to the largest entry. Machines differ by a few roundings in a matrix exponential.
SAME_SAMPLING = 1e-13

_GIVEN_THE_MODES = "mnlqr_cli.methods.si_modes.KnownModes"  # These runs do not list it in `told`.


def with_identities(plan: Plan) -> Plan:
    """Return a plan that stores no identities, with those that follow from its configs."""
    names = dict.fromkeys(target for point in plan.points for target in point.targets)
    code = CodeVersion(targets={name: _target(name, plan.versions) for name in names})
    plants: dict[int, str] = {}  # The points of one system share its description.
    points = []
    for point in plan.points:
        if id(point.system) not in plants:
            plants[id(point.system)] = _plant(point)
        told = [n for n, own in point.methods.items() if own["_target_"] == _GIVEN_THE_MODES]
        point = replace(point, plant=plants[id(point.system)], told=sorted({*point.told, *told}))
        points.append(identified(point, [code]))
    return replace(plan, points=points, code=[code])


def with_shared_plants(plans: Sequence[Plan]) -> list[Plan]:
    """Return the plans, with one identity for a sampled plant in all of them.

    An older run does not store the continuous matrices, which identify such a plant. It takes the
    identity of another run's plant that has its numbers, up to the rounding in A and B.
    """
    sampled = {
        (not plan.code[0].date, point.plant): point
        for plan in plans
        for point in plan.points
        if "dt" in point.system
    }
    kept: list[Point] = []
    aliases: dict[str, str] = {}
    for (is_older, plant), point in sorted(sampled.items()):  # Newer runs come first.
        twins = [other for other in kept if is_older and _is_same_sampling(point, other)]
        if twins and not any(twin.plant == plant for twin in twins):
            aliases[plant] = twins[0].plant
        else:
            kept.append(point)

    def shared(plan: Plan) -> Plan:
        if plan.code[0].date or not any(point.plant in aliases for point in plan.points):
            return plan
        points = [replace(p, plant=aliases.get(p.plant, p.plant)) for p in plan.points]
        return replace(plan, points=[identified(point, plan.code) for point in points])

    return list(map(shared, plans))


def _target(name: str, versions: dict[str, str]) -> Target:
    if revisions.is_built_in(name):
        release = versions.get("mnlqr", "")
        known = revisions.UNRECORDED[revisions.LAST_UNRECORDED_RELEASE]
        return Target({name: revisions.UNRECORDED.get(release, known).get(name, 1)})
    stored = versions.get(f"source of {name}", UNRECORDED)
    is_of_no_file = stored == checksum_of(b"")  # as for a class from a notebook's cell
    return Target(inherited=UNRECORDED if is_of_no_file else stored)


def _plant(point: Point) -> str:
    return plant_identity(describe(point.true_system()), _has_default_K0(point))


def _has_default_K0(point: Point) -> bool:
    """Return whether the point's K0 is the one that the package derives."""
    K0 = np.array(point.system["K0"])
    optimum = point.solution()
    factor = np.linalg.norm(K0) / (np.linalg.norm(optimum.K) or 1.0)
    if "K0" in point.system_changes or not _is_close(K0, factor * optimum.K, SAME_K0):
        return False  # A default K0 is a multiple of the optimal gain. This spares the bisection.
    return _is_close(K0, starting_gain(point.true_system(), optimum), SAME_K0)


def _is_same_sampling(older: Point, other: Point) -> bool:
    """Return whether two sampled plants are the same, up to rounding."""
    derived = ["A", "B", "K0"] if _has_default_K0(older) else ["A", "B"]
    rest = [{k: v for k, v in p.system.items() if k not in derived} for p in (older, other)]
    return digest(rest[0]) == digest(rest[1]) and all(
        _is_close(older.system[key], other.system[key], SAME_K0 if key == "K0" else SAME_SAMPLING)
        for key in derived
    )


def _is_close(left: object, right: object, tolerance: float) -> bool:
    a, b = np.asarray(left), np.asarray(right)
    return a.shape == b.shape and bool(np.abs(a - b).max() <= tolerance * np.abs(b).max())
