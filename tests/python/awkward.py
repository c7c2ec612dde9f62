"""Seeded cases of awkward geometry, judged by a solve in 200 digits.

Run it as `python awkward.py FIRST LAST` for a range of seeds.
"""

import contextlib
import sys
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import prod

import numpy as np
from flint import arb, arb_mat, ctx
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

import rbfstream as rs
import reference

ctx.prec = 660
PRECISE = {
    "linear": lambda s: -s.sqrt(),
    "thin_plate_spline": lambda s: s * s.log() / 2 if s > 0 else s,
    "cubic": lambda s: s * s.sqrt(),
    "quintic": lambda s: -s * s * s.sqrt(),
    "multiquadric": lambda s: -(1 + s).sqrt(),
    "gaussian": lambda s: (-s).exp() if s < 1000 else arb(0),
    "matern3_2": lambda s: (1 + (3 * s).sqrt()) * (-(3 * s).sqrt()).exp() if s < 1e6 else arb(0),
    "wendland_3_1": lambda s: (1 - s.sqrt()) ** 4 * (4 * s.sqrt() + 1) if s < 1 else arb(0),
}
DEGREES = {"thin_plate_spline": 1, "cubic": 1, "quintic": 2}
KERNELS = [*PRECISE, "thin_plate_spline", "thin_plate_spline", "cubic"]


def blob(rng, n, dim):
    return rng.random((n, dim))


def track(rng, n, dim):
    heading = np.cumsum(rng.normal(0, 0.3, (n, dim)), axis=0) + rng.normal(0, 1, dim)
    return np.cumsum(heading / np.linalg.norm(heading, axis=1, keepdims=True), axis=0) / n


def boreholes(rng, n, dim):
    points = rng.random((8, dim))[np.arange(n) % 8]
    points[:, -1] = np.arange(n) / n * 10 ** rng.uniform(-2, 0)
    return points


def parts_of(rng, dim, traits):
    """A survey about the unit box, and perhaps sites inside it, far sites and strays."""
    shape = rng.choice([blob, blob, track, boreholes])
    traits.append(shape.__name__)
    parts = [shape(rng, rng.integers(25, 60) if dim > 1 else 20, dim)]
    if rng.random() < 0.35:
        for _ in range(rng.integers(1, 3)):
            size = 10 ** rng.uniform(-5, -1)
            parts.append(parts[0][rng.integers(20)] + size * blob(rng, rng.integers(4, 40), dim))
            traits.append(f"site of {size:.0e}")
    if rng.random() < 0.2:
        distance = 10 ** rng.uniform(1, 4)
        parts.append(distance * rng.normal(size=dim) + blob(rng, rng.integers(10, 40), dim))
        traits.append(f"site at {distance:.0e}")
    if rng.random() < 0.3:
        distance = 10 ** rng.uniform(1, 7)
        parts.append(distance * rng.normal(size=(rng.choice([1, 1, 2, 5]), dim)))
        traits.append(f"{len(parts[-1])} strays at {distance:.0e}")
    return parts


@dataclass
class Case:
    points: np.ndarray
    values: np.ndarray
    queries: list  # In groups, each of which is judged on its own.
    plane: np.ndarray | None  # For flat points, directions that span them.
    options: dict
    way: str
    traits: list


def make_case(seed):
    rng, traits = np.random.default_rng(seed), []
    dim = int(rng.choice([1, 2, 2, 2, 3]))
    parts = parts_of(rng, dim, traits)
    queries = [np.vstack([part, (part[1:] + part[:-1]) / 2]) for part in parts]
    queries.append(rng.uniform(parts[0].min(axis=0), parts[0].max(axis=0), (15, dim)))
    points = np.vstack(parts)
    noise = rng.choice([0, 0, 1e-3, 0.1])
    values = reference.field(points) + noise * rng.standard_normal(len(points))
    values += 10 ** rng.uniform(3, 7) * (rng.random() < 0.15)

    plane, lift, flatness = None, np.eye(dim), rng.random()
    if flatness < 0.3 and dim < 3:
        lift = (
            np.linalg.qr(rng.normal(size=(dim + 1, dim + 1)))[0]
            if flatness > 0.07
            else np.eye(dim + 1)
        )
        normal, lift = lift[-1], lift[:-1]
        thickness = 10 ** rng.uniform(-7, -2) * (flatness > 0.2)
        plane = None if thickness else lift
        traits.append(f"thickness {thickness:.0e}")
    points, queries = points @ lift, [group @ lift for group in queries]
    if len(lift) < points.shape[1]:
        points = points + thickness * np.outer(rng.standard_normal(len(points)), normal)

    unit = np.full(points.shape[1], 10 ** rng.uniform(-3, 4))
    epsilon = 1 / unit
    if rng.random() < 0.25:
        unit[-1] *= 10 ** rng.uniform(-6, 6)
        # The user may or may not have said so.
        epsilon = 1 / unit if rng.random() < 0.6 or plane is not None else epsilon
        traits.append(f"axes {unit[-1] / unit[0]:.0e}")
    single = rng.random() < 0.15 and not any(
        "site" in t or ("thickness 0e" not in t and "thick" in t) for t in traits
    )
    offset = unit * 10 ** rng.uniform(0, 1 if single else 5) * (rng.random() < 0.4)
    points, queries = points * unit + offset, [group * unit + offset for group in queries]
    if single:
        points = points.astype(np.float32)
        traits.append("float32")
    if plane is not None:
        # Rounding tilts the plane a little, so it is that of the points as they are given.
        placed = (points - points.mean(axis=0, dtype=float)) * epsilon
        plane = np.linalg.svd(placed)[2][: len(plane)] * epsilon

    kernel = str(rng.choice(KERNELS))
    if kernel not in DEGREES and kernel != "linear":
        epsilon = epsilon * {"wendland_3_1": 2, "gaussian": 8}.get(kernel, 4) * rng.uniform(1, 3)
    options = {"kernel": kernel, "epsilon": epsilon, "smoothing": rng.choice([0, 0, 0, 1e-6])}
    solvers = ["auto", "auto", "cholesky", "inverse"] + ["sparse"] * 3 * (kernel == "wendland_3_1")
    options["solver"] = str(rng.choice(solvers))
    ways = ["batch", "stream", "stream", "window"] + ["fixed"] * (plane is None)
    rows = rng.permutation(len(points)) if rng.random() < 0.6 else np.arange(len(points))
    traits.append(f"noise {noise}")
    return Case(points[rows], values[rows], queries, plane, options, str(rng.choice(ways)), traits)


def true_interpolant(case, queries):
    kernel, epsilon = case.options["kernel"], [arb(e) for e in case.options["epsilon"]]
    points = case.points.astype(float)
    axes = np.eye(points.shape[1]) if case.plane is None else case.plane
    factors = [
        factor
        for total in range(DEGREES.get(kernel, 0) + 1)
        for factor in combinations_with_replacement(range(len(axes)), total)
    ]
    centres = [
        [arb(c) * e for c, e in zip(point, epsilon, strict=True)] for point in points.tolist()
    ]

    def row(x):
        u = [arb(c) * e for c, e in zip(x, epsilon, strict=True)]
        squares = (sum((a - b) * (a - b) for a, b in zip(u, c, strict=True)).mid() for c in centres)
        t = [sum(arb(c) * a for c, a in zip(x, axis, strict=True)) for axis in axes.tolist()]
        return [PRECISE[kernel](s) for s in squares] + [
            prod((t[k] for k in f), start=arb(1)) for f in factors
        ]

    n, rows = len(points), [row(x) for x in points.tolist()]
    for k in range(n):
        rows[k][k] += float(case.options["smoothing"])
    rows += [[line[n + k] for line in rows[:n]] + [0] * len(factors) for k in range(len(factors))]
    rhs = arb_mat([[v] for v in case.values.tolist() + [0] * len(factors)])
    solution = arb_mat(rows).mid().solve(rhs, algorithm="approx")
    return np.array(
        [float(v) for v in (arb_mat([row(x) for x in queries.tolist()]) * solution).entries()]
    )


def peer(case, order, queries):
    """SciPy, or its method where it lacks the kernel or refuses flat points."""
    kernel, epsilon, smoothing = (case.options[k] for k in ("kernel", "epsilon", "smoothing"))
    points, values = case.points[order].astype(float), case.values[order]
    if kernel in reference.SCIPY_KERNELS and case.plane is None:
        return RBFInterpolator(points * epsilon, values, None, smoothing, kernel, 1)(
            queries * epsilon
        )
    axes = np.eye(points.shape[1]) if case.plane is None else case.plane
    middle = points.mean(axis=0)
    scale = np.abs((points - middle) @ axes.T).max(axis=0)

    def rows(x):
        tail = reference.monomials((x - middle) @ axes.T / scale, DEGREES.get(kernel, 0))
        return np.hstack([reference.PHI[kernel](cdist(x * epsilon, points * epsilon)), tail])

    top, n = rows(points), len(points)
    top[range(n), range(n)] += smoothing
    matrix = np.vstack([top, np.pad(top[:, n:].T, ((0, 0), (0, top.shape[1] - n)))])
    return rows(queries) @ np.linalg.solve(matrix, np.pad(values, (0, top.shape[1] - n)))


def fit(case):
    points, values, options = case.points, case.values, dict(case.options)
    if case.way == "fixed":
        del options["solver"]
        return rs.RBFInterpolator(points, values, **options)
    model = rs.IncrementalRBF(points.shape[1], window=len(points), **options)
    if case.way == "batch":
        model.insert(points, values)
        return model
    if case.way == "window":
        # Other samples first, which must leave no trace.
        others = (points[1:] + points[:-1]) / 2
        with warnings.catch_warnings():
            warnings.simplefilter("error", rs.AccuracyWarning)
            with contextlib.suppress(rs.AccuracyWarning):
                model.insert(others, values[1:])
    for point, value in zip(points, values, strict=True):
        model.insert(point[None], value[None])
        if case.way == "window":
            model(point[None])
    return model


def answers(model, queries):
    """To all the queries at once, and to each alone after a change, which needs no weights."""
    rows = [model(queries)]
    if isinstance(model, rs.IncrementalRBF):
        first, value, alone = model.ids[:1], model.values[:1], []
        for query in queries:
            model.set_values(value, first)
            alone.append(model(query[None])[0])
        rows.append(alone)
    return np.array(rows)


def judge(seed, solver=None):
    """The verdict, the worst share of the promise, and the case."""
    case = make_case(seed)
    if solver:
        case.options["solver"], case.way = solver, case.way.replace("fixed", "batch")
    if solver == "iterative" and case.options["kernel"] == "wendland_3_1":
        case.options["kernel"] = "matern3_2"
    queries, span = np.vstack(case.queries), np.ptp(case.values)
    if len(np.unique(case.points, axis=0)) < len(case.points):
        return "has repeats", 0, case
    truth = true_interpolant(case, queries)
    rng, peer_errors = np.random.default_rng(0), np.zeros(len(queries))
    for _ in range(4):
        try:
            answer = peer(case, rng.permutation(len(case.points)), queries)
        except np.linalg.LinAlgError:
            answer = np.inf
        peer_errors = np.maximum(peer_errors, np.abs(answer - truth))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rs.AccuracyWarning)
        try:
            errors = np.abs(answers(fit(case), queries) - truth).max(axis=0)
        except rs.SingularError as error:
            errors = np.full(len(queries), np.inf)
            warnings.warn(str(error), rs.AccuracyWarning, stacklevel=1)
    groups = np.split(np.arange(len(queries)), np.cumsum([len(g) for g in case.queries])[:-1])
    share = max(errors[g].max() / max(1e-8 * span, 100 * peer_errors[g].max()) for g in groups)
    # That the factor stands in for the inverse is no excuse for an error.
    said = [text for w in caught if "stands in" not in (text := str(w.message))]
    case.traits += [
        f"peer {peer_errors.max() / span:.0e}, ours {errors.max() / span:.0e}",
        *(text[:60] for text in said),
    ]
    if not said:
        return "within the promise" if share <= 1 else "SILENTLY WRONG", share, case
    if peer_errors.max() > 1e-8 * span:
        return "warned, where SciPy is inaccurate", share, case
    return (
        "warned, and within the promise" if share <= 1 else "WORSE THAN AN ACCURATE SCIPY",
        share,
        case,
    )


if __name__ == "__main__":
    verdicts = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        verdict, share, case = judge(seed, *sys.argv[3:])
        verdicts[verdict] += 1
        if verdict.isupper():
            names = (case.options["kernel"], case.options["solver"], case.way, case.points.shape)
            print(seed, verdict, f"{share:.1e}", *names, "; ".join(case.traits), flush=True)
    print(dict(verdicts))
