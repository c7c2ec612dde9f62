"""Results against SciPy and a direct solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator
from scipy.stats.qmc import Halton

import rbfstream as rs
import reference
from reference import DirectSolve, field

SOLVERS = ["auto", "inverse", "cholesky"]
CASES = [(k, d) for k in rs.KERNELS for d in (1, 2, 3, 8) if d <= reference.max_dim(k)]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("kernel", "dim"), CASES)
def test_random_updates_match_a_fresh_fit(kernel, dim, solver, rng):
    size = {1: 20, 2: 50, 3: 70, 8: 110}[dim]
    epsilon = {1: 25.0, 2: 6.0, 3: 3.0, 8: 1.0}[dim] / (3 if "wendland" in kernel else 1)
    points = Halton(dim, scramble=False).random(size + 60)
    model = rs.IncrementalRBF(dim, kernel, epsilon=epsilon, solver=solver)
    model.insert(points[:size], field(points[:size]))
    for batch in np.split(points[size:], [*range(1, 40), 45, 52]):
        model.insert(batch, field(batch))
        model.remove(rng.choice(model.ids, len(batch), replace=False))

    if kernel in reference.SCIPY_KERNELS:
        fresh = RBFInterpolator(model.points, model.values, kernel=kernel, epsilon=epsilon)
    else:
        fresh = DirectSolve.like(model)
    queries = rng.random((40, dim))
    assert_allclose(model(queries), fresh(queries), atol=1e-8)
    assert model.stats.refactorizations == 0
    assert solver in ("auto", model.stats.solver)
    assert_allclose(
        model.gradient(queries), reference.central_differences(model, queries), atol=2e-4
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("batch", [1, 7, 70])
def test_window_keeps_the_newest_and_batches_equal_single_inserts(solver, batch, rng):
    points = rng.random((840, 2))
    model = rs.IncrementalRBF(2, window=300, solver=solver)
    ids = np.concatenate(
        [model.insert(part, field(part)) for part in np.split(points, 840 // batch)]
    )
    assert_array_equal(ids, np.arange(840))
    assert_array_equal(model.ids, ids[-300:])
    assert_array_equal(model.points, points[-300:])
    queries = rng.random((50, 2))
    assert_allclose(
        model(queries), RBFInterpolator(points[-300:], field(points[-300:]))(queries), atol=1e-9
    )
    assert model.stats.refactorizations == 0


def test_a_batch_larger_than_the_window(rng):
    points = rng.random((500, 2))
    model = rs.IncrementalRBF(2, window=40)
    assert len(model.insert(points, field(points))) == 500
    assert_array_equal(model.points, points[-40:])
    assert_allclose(model(points[:9]), DirectSolve.like(model)(points[:9]), atol=1e-10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_many_points_leave_at_once(solver, rng):
    points = rng.random((700, 2))
    model = rs.IncrementalRBF(2, solver=solver)
    model.insert(points, field(points))
    for count in (150, 100, 90):
        model.remove(rng.choice(model.ids, count, replace=False))
        assert_allclose(model(points), DirectSolve.like(model)(points), atol=1e-9)
    assert model.stats.refactorizations == 0


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", [(), (1,), (3,), (2, 5), (37,)])
@pytest.mark.parametrize("dtype", [float, complex])
def test_value_shapes(shape, dtype, solver, rng):
    points, queries = rng.random((40, 2)), rng.random((4, 5, 2))
    values = rng.normal(size=(40, *shape)) * (
        1 + 2j * rng.random((40, *shape)) if dtype is complex else 1
    )
    model = rs.IncrementalRBF(2, solver=solver)
    model.insert(points[:-1], values[:-1])
    assert model.insert(points[-1], values[-1]) == 39
    flat, fresh = queries.reshape(-1, 2), DirectSolve(points, values)
    assert_allclose(model(queries), fresh(flat).reshape(4, 5, *shape), atol=1e-9)
    assert_allclose(
        model.gradient(queries),
        reference.central_differences(fresh, flat).reshape(4, 5, *shape, 2),
        atol=1e-4,
    )
    assert_allclose(model.weights, fresh.weights, rtol=1e-7, atol=1e-7)
    assert_array_equal(model.values, values)
    assert np.shape(model(queries[0, 0])) == shape


@pytest.mark.filterwarnings("ignore:`degree` should not")
@pytest.mark.parametrize("kernel", ["thin_plate_spline", "cubic", "multiquadric", "gaussian"])
@pytest.mark.parametrize("degree", [-1, 0, 1, 2, 5])
def test_any_degree_with_smoothing_per_point_and_epsilon_per_axis(kernel, degree, rng):
    points, smoothing = rng.random((60, 2)) * [10, 1], rng.uniform(0, 0.01, 60)
    model = rs.IncrementalRBF(2, kernel, epsilon=[0.7, 5.0], degree=degree)
    for point, amount in zip(points, smoothing, strict=True):
        model.insert(point, field(point), amount)
    model.remove([3, 0])
    fresh = DirectSolve.like(model, np.delete(smoothing, [0, 3]))
    assert_allclose(model(points + 0.01), fresh(points + 0.01), atol=1e-7)


def test_low_degree_warns_and_a_singular_state_is_not_final():
    with pytest.warns(UserWarning, match="should not be below 1"):
        rs.IncrementalRBF(2, degree=0)
    model = rs.IncrementalRBF(1, "linear", degree=-1)
    model.insert(0.0, 1.0)
    with pytest.raises(rs.SingularError, match="degree"):
        model(0.5)
    model.insert(1.0, 3.0)
    assert model(0.5) == pytest.approx(2.0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_move_and_set_values_keep_ids_and_ages(solver, rng):
    points = rng.random((60, 2))
    values = field(points)
    model = rs.IncrementalRBF(2, solver=solver)
    model.insert(points, values)
    points[[5, 9]] = points[[9, 5]]
    model.move([5, 9], points[[5, 9]])
    points[0] = 0.5
    model.move(0, points[0])
    values = -values
    model.set_values(values)
    values[[7, 2]] = 1, 2
    model.set_values([1, 2], [7, 2])
    assert_array_equal(model.ids, np.arange(60))
    assert_array_equal(model.points, points)
    assert_allclose(model(points + 0.01), DirectSolve(points, values)(points + 0.01), atol=1e-9)
    assert model.stats.refactorizations == 0


def test_one_dimension_takes_numbers_and_flat_arrays():
    model = rs.IncrementalRBF(1)
    assert model.insert(0, 1) == 0
    assert model.insert([1, 2], [3, 5]).tolist() == [1, 2]
    assert model(1.5) == pytest.approx(4)
    assert model([1.5]).shape == model([[1.5]]).shape == (1,)
    assert_allclose(model.gradient([0.5, 7]), [[2], [2]])


def test_any_array_like_is_accepted_and_copied(rng):
    points = rng.integers(0, 1000, (30, 4)).astype(np.int16)[::-1, ::2]
    values = rng.random(30).astype(">f4")
    model = rs.IncrementalRBF(2)
    model.insert(points, values)
    queries, expected = np.asfortranarray(points.astype(float)), values.astype(float)
    values[:] = 0
    assert_allclose(model(queries), expected, atol=1e-9)


def test_nan_and_empty_queries(rng):
    points = rng.random((20, 2))
    for options in ({}, {"kernel": "wendland_3_1", "epsilon": 2, "solver": "sparse"}):
        model = rs.IncrementalRBF(2, **options)
        model.insert(points, field(points))
        queries = np.array([[0.5, 0.5], [np.nan, 0], [0, np.inf]])
        assert np.isnan(model(queries)).tolist() == [False, True, True]
        assert np.isnan(model.gradient(queries)).all(axis=1).tolist() == [False, True, True]
        assert model(np.empty((0, 2))).shape == model([]).shape == (0,)


def test_repr():
    model = rs.IncrementalRBF(2, "gaussian", epsilon=2, window=9)
    model.insert([0, 0], 1)
    assert (
        repr(model)
        == "<IncrementalRBF(dim=2, kernel='gaussian', epsilon=2.0, degree=0, window=9), 1 point>"
    )
