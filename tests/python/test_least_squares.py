import numpy as np
import pytest
from numpy.testing import assert_allclose

import rbfstream as rs
import reference
from datasets import synthetic_stream

QUERIES = synthetic_stream(60, seed=9)[0]


def by_lstsq(model, sample_weights=1.0):
    """Predictions at the queries, and the kernel weights."""

    def design(x):
        return np.hstack(
            [
                reference.kernel_matrix(x, model.centers, model.kernel, model.epsilon),
                reference.monomials(x, model.degree),
            ]
        )

    count, root = len(model.centers), np.sqrt(sample_weights)
    a, b = (design(model.points).T * root).T, (model.values.T * root).T
    ridge = np.sqrt(model.smoothing) * np.eye(count, a.shape[1])
    solution = np.linalg.lstsq(
        np.vstack([a, ridge]), np.concatenate([b, np.zeros((count, *b.shape[1:]))]), rcond=None
    )[0]
    return design(QUERIES) @ solution, solution[:count]


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel": "gaussian", "epsilon": 4, "degree": -1},
        {"kernel": "multiquadric", "epsilon": 5, "degree": 2, "smoothing": 0.01},
    ],
)
def test_mixed_updates_match_lstsq(options, repeats, rng):
    model, weights = rs.LeastSquaresRBF(rs.grid_centers(0, 1, (4, 5)), **options), {}
    for turn in range(24):
        count = 300 if turn == 0 else rng.integers(1, 9)
        points, amounts = rng.random((count, 2)), rng.uniform(0, 2, count)
        weights.update(
            zip(model.insert(points, rng.normal(size=(count, 2)), amounts), amounts, strict=True)
        )
        model.remove(rng.choice(model.ids, 3, replace=False))
        model.set_values([1.0, 2.0], model.ids[turn])
        if turn % 4 == 1:
            model.add_centers(model.centers[[turn, 0]] if repeats else rng.random((3, 2)))
        if turn % 6 == 2:
            model.remove_centers(rng.choice(model.center_ids, 2, replace=False))
        predictions, kernel_weights = by_lstsq(model, np.array([weights[i] for i in model.ids]))
        assert_allclose(model(QUERIES), predictions, atol=1e-9)
        assert_allclose(model.weights, kernel_weights, atol=1e-7 * np.abs(kernel_weights).max())
    assert repeats or model.stats.refactorizations == 0
    assert_allclose(
        model.gradient(QUERIES), reference.central_differences(model, QUERIES), atol=1e-5
    )


@pytest.mark.parametrize("repeats", [False, True])
def test_a_long_window_does_not_drift_or_keep_rebuilding(repeats):
    points, values = synthetic_stream(100_200, 0.1)
    values[500] = 1e12
    centres = rs.grid_centers(0, 1, (4, 4))
    model = rs.LeastSquaresRBF(
        np.vstack([centres, centres[:2]]) if repeats else centres, "gaussian", 3, window=200
    )
    for step, sample in enumerate(zip(points, values, strict=True)):
        model.insert(*sample)
        if step % 10 == 0:
            model(sample[0])
        if step in (720, 100_199):
            assert_allclose(model(QUERIES), by_lstsq(model)[0], atol=1e-10)
    assert model.stats.refactorizations < 2 * len(points) / 200


def test_too_few_samples_and_centres_that_lose_their_samples(rng):
    model = rs.LeastSquaresRBF(
        rs.grid_centers(0, 1, (6, 3)), "wendland_3_1", 2.5, degree=-1, window=60
    )
    for step, x in enumerate(np.linspace(0, 1, 300)):
        model.insert([x, rng.random()], rng.normal())
        if step in (0, 5, 150, 299):
            expected = by_lstsq(model)[1]
            assert_allclose(model.weights, expected, atol=1e-7 * np.abs(expected).max())


def test_many_samples_in_parallel_lanes_with_a_large_offset():
    points, values = synthetic_stream(20_000, 0.1)
    centres = rs.kmeans_centers(points, 30)
    near, far = (
        rs.LeastSquaresRBF(centres, "cubic"),
        rs.LeastSquaresRBF(1000 * centres + 5e6, "cubic"),
    )
    near.insert(points, values)
    far.insert(1000 * points + 5e6, values)
    near.add_centers([0.5, 0.5])
    far.add_centers([5e6 + 500] * 2)
    assert_allclose(near(QUERIES), by_lstsq(near)[0], atol=1e-10)
    assert_allclose(far(1000 * QUERIES + 5e6), near(QUERIES), atol=1e-8)


def test_kmeans_finds_clusters(rng):
    middles = np.array([[0, 0], [5, 0], [10, 9]])
    centres = rs.kmeans_centers(np.repeat(middles, 200, axis=0) + rng.normal(0, 0.1, (600, 2)), 3)
    assert_allclose(centres[np.argsort(centres[:, 0])], middles, atol=0.03)


def test_bad_centres():
    model = rs.LeastSquaresRBF([0.0, 1.0])
    for call, error in [
        (lambda: model.remove_centers([0, 1]), ValueError),
        (lambda: model.remove_centers(2), KeyError),
        (lambda: model.add_centers([np.nan]), ValueError),
        (lambda: rs.LeastSquaresRBF(np.empty((0, 2))), ValueError),
        (lambda: rs.grid_centers([0, 0], [1, 1], (2, 0)), ValueError),
        (lambda: rs.grid_centers(1, 0, 2), ValueError),
        (lambda: rs.kmeans_centers([0, 1], 3), ValueError),
    ]:
        with pytest.raises(error):
            call()
    assert model.center_ids.tolist() == [0, 1]
