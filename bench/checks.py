"""Measures of correctness, shared by the benchmarks and the tests."""

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components


def rmse(predicted, truth):
    return float(np.sqrt(np.mean((predicted - truth) ** 2)))


def share_of_promise(model, rng, tolerance=1e-8):
    """The model's distance from a fresh SciPy fit, over the distance that is promised.

    It is measured at some of the points, between neighbouring ones, and all over their box.
    """
    points, values = model.points, model.values
    some = rng.integers(len(points) - 1, size=200)
    anywhere = rng.uniform(points.min(axis=0), points.max(axis=0), (200, model.dim))
    queries = np.vstack([points[some], (points[some] + points[some + 1]) / 2, anywhere])

    def fresh(order):
        return RBFInterpolator(
            points[order], values[order], kernel=model.kernel, epsilon=model.epsilon
        )(queries)

    reference = fresh(slice(None))
    disagreement = np.abs(fresh(rng.permutation(len(points))) - reference).max()
    return np.abs(model(queries) - reference).max() / max(
        tolerance * np.ptp(values), 100 * disagreement
    )


def mesh_facts(vertices, faces):
    """Whether every edge has one face on each side; pieces; genus; signed volume."""
    starts, ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    forward, backward = (
        np.sort(a * len(vertices) + b) for a, b in ((starts, ends), (ends, starts))
    )
    closed = np.array_equal(forward, backward) and (np.diff(forward) > 0).all()
    pieces = connected_components(
        coo_matrix((np.ones(len(starts)), (starts, ends))), directed=False
    )[0]
    euler = len(vertices) - len(starts) // 2 + len(faces)
    volume = np.linalg.det(vertices[faces] - vertices.mean(axis=0)).sum() / 6
    return {
        "closed": bool(closed),
        "pieces": pieces,
        "genus": pieces - euler // 2,
        "volume": volume,
    }
