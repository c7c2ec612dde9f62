import numpy as np
import pytest

import rbfstream as rs
from reference import field

MODELS = {
    "incremental": lambda: rs.IncrementalRBF(2, window=30),
    "local": lambda: rs.LocalRBF(2, window=30),
    "least squares": lambda: rs.LeastSquaresRBF(rs.grid_centers(0, 1, (3, 3)), window=30),
}
TWO = [[0.1, 0.2], [0.3, 0.4]]


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    ("method", "arguments", "error", "match"),
    [
        ("insert", ([[0, 0], [0, np.nan]], [1, 2]), ValueError, "`points`.*row 1"),
        ("insert", (TWO, [1, np.inf]), ValueError, "`values`.*row 1"),
        ("insert", (TWO, np.ma.array([1, 2], mask=[0, 1])), ValueError, "`values`.*row 1"),
        ("insert", (TWO, [1, None]), ValueError, "`values`.*row 1"),
        ("insert", ([0, 0, 0], 1), ValueError, "`points` must have shape"),
        ("insert", ([[0, 0], [1]], [1, 2]), ValueError, "`points`"),
        ("insert", ([1j, 0], 1), ValueError, "`points` must be real"),
        ("insert", (["0", "1"], 1), ValueError, "`points` must hold numbers"),
        ("insert", (TWO, [1, 2, 3]), ValueError, "`values`"),
        ("insert", (TWO, TWO), ValueError, r"shape \(\)"),
        ("insert", (TWO, [1j, 2]), ValueError, "complex"),
        ("insert", (TWO, [1, 2], [0, -1]), ValueError, "negative.*row 1"),
        ("insert", (TWO, [1, 2], [1, 1, 1]), ValueError, "one per point"),
        ("remove", ([3, 99],), KeyError, "99"),
        ("remove", ([3, 3],), ValueError, "twice"),
        ("remove", (1.5,), ValueError, "integer"),
        ("remove", ([True, False],), ValueError, "integer"),
        ("set_values", ([1, 2],), ValueError, "`values`"),
        ("set_values", ([1, np.nan], [0, 1]), ValueError, "row 1"),
        ("set_values", (1, -1), KeyError, "-1"),
        ("__call__", ([0, 0, 0],), ValueError, "`x` must have shape"),
    ],
)
def test_a_bad_call_changes_nothing(kind, method, arguments, error, match, rng):
    model, points = MODELS[kind](), rng.random((30, 2))
    model.insert(points, field(points))
    before = model.__getstate__()
    with pytest.raises(error, match=match):
        getattr(model, method)(*arguments)
    assert model.__getstate__() == before


@pytest.mark.parametrize("kind", MODELS)
def test_an_empty_model_refuses_to_evaluate_and_a_failed_first_insert_fixes_nothing(kind):
    model = MODELS[kind]()
    with pytest.raises(ValueError, match="row 1"):
        model.insert(TWO, [[1, 2], [3, np.nan]])
    for _ in range(2):
        with pytest.raises(ValueError, match="empty"):
            model([0, 0])
        assert model.insert(np.empty((0, 2)), []).shape == (0,)
        model.remove(model.insert([0, 0], 1.0))
    assert model.points.shape == (0, 2)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"dim": 0}, "`dim`"),
        ({"dim": 1.5}, "`dim`"),
        ({"kernel": "spline"}, "`kernel` must be one of"),
        ({"kernel": "gaussian"}, "`epsilon` must be given"),
        ({"epsilon": 0}, "`epsilon` must be positive"),
        ({"epsilon": [1, np.nan]}, "`epsilon` must be positive"),
        ({"epsilon": [1, 2, 3]}, "one per axis"),
        ({"kernel": "wendland_1_1", "epsilon": 1}, "use 'wendland_3_1'"),
        ({"kernel": "wendland_5_1", "epsilon": 1, "dim": 6}, "use 'matern3_2'"),
        ({"degree": -2}, "`degree`"),
        ({"degree": 1000}, "polynomial terms"),
        ({"smoothing": -1}, "`smoothing`"),
        ({"window": 0}, "`window`"),
        ({"evict": "loo"}, "`window`"),
        ({"evict": "newest", "window": 3}, "`evict`"),
        ({"duplicates": "keep"}, "`smoothing`"),
        ({"duplicates": "first"}, "`duplicates`"),
        ({"solver": "lu"}, "`solver`"),
        ({"solver": "sparse"}, "compact"),
        ({"solver": "cholesky", "degree": -1}, "`degree`"),
        ({"tolerance": 0}, "`tolerance`"),
        ({"device": "cuda:x"}, "`device`"),
    ],
)
def test_bad_options(options, match):
    with pytest.raises(ValueError, match=match):
        rs.IncrementalRBF(**{"dim": 2} | options)


@pytest.mark.parametrize("model_class", [rs.IncrementalRBF, rs.LocalRBF])
def test_a_batch_that_fails_late_is_undone_whole(model_class, rng):
    points = rng.random((50, 2))
    model = model_class(2, window=20, duplicates="error")
    model.insert(points[:20], field(points[:20]))
    before = model.__getstate__()
    with pytest.raises(ValueError, match=r"row 30 .* repeats"):
        model.insert(points[[*range(20, 50), 49]], np.zeros(31))
    assert model.__getstate__() == before


def test_far_too_many_points_for_a_dense_model(rng):
    model = rs.IncrementalRBF(2, solver="cholesky")
    model.insert([0, 0], 1)
    with pytest.raises(MemoryError, match="LocalRBF"):
        model.insert(rng.random((1_500_000, 2)), np.zeros(1_500_000))
    assert model([1, 1]) == pytest.approx(1)


def test_a_point_cannot_move_onto_another(rng):
    points = rng.random((9, 2))
    model = rs.IncrementalRBF(2)
    model.insert(points, field(points))
    with pytest.raises(ValueError, match="id 2 on top of id 5"):
        model.move([1, 2], [[2, 2], points[5]])
    assert np.array_equal(model.points, points)
