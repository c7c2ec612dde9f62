"""A step keeps its stated cost, by the models' own counts, or one warning says why not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

import rbfstream as rs
from datasets import smooth

FLATTEN = {
    "constant": lambda x: np.column_stack([x, np.full(len(x), 12.0)]),
    "shares": lambda x: np.column_stack([x, 1 - x.sum(axis=1)]),
    "float32 shares": lambda x: np.column_stack([x, 1 - x.sum(axis=1)]).astype(np.float32),
    "one-hot": lambda x: np.column_stack([x, x[:, 0] > 0.5, x[:, 0] <= 0.5]),
}


@pytest.mark.parametrize("options", [{}, {"evict": "loo"}, {"solver": "inverse"}], ids=str)
@pytest.mark.parametrize("name", FLATTEN)
def test_dependent_columns_take_no_fresh_fits(name, options, rng):
    flat = rng.random((450, 2))
    points, values = FLATTEN[name](flat), smooth(flat)
    model = rs.IncrementalRBF(points.shape[1], window=300, **options)
    model.insert(points[:300], values[:300])
    for point, value in zip(points[300:], values[300:], strict=True):
        model.insert(point, value)
        model(point)
    assert model.stats.refactorizations == 0
    assert_allclose(model(model.points), model.values, atol=1e-8)
    fresh = rs.IncrementalRBF(model.dim, solver="cholesky")
    fresh.insert(model.points, model.values)
    assert_allclose(model.loo_errors(), fresh.loo_errors(), atol=1e-7)


@pytest.mark.parametrize("name", FLATTEN)
def test_least_squares_on_dependent_columns_needs_no_warning(name, rng):
    flat = rng.random((1040, 2))
    points, values = FLATTEN[name](flat), smooth(flat)
    model = rs.LeastSquaresRBF(points[:100], window=1000)
    model.insert(points[:1000], values[:1000])
    for point, value in zip(points[1000:], values[1000:], strict=True):
        model.insert(point, value)
        model(point)
    design = np.column_stack(
        [rs.kernel_matrix(model.points, model.centers), np.ones(1000), model.points]
    )
    assert_allclose(
        model(model.points),
        design @ np.linalg.lstsq(design, model.values, rcond=1e-8)[0],
        atol=1e-4,
    )


def test_the_followed_diagonal_of_flat_points_gives_true_leave_one_out_errors(rng):
    flat = rng.random((60, 2))
    model = rs.IncrementalRBF(3, window=40, solver="cholesky")
    for point, value in zip(FLATTEN["constant"](flat), smooth(flat), strict=True):
        model.insert(point, value)
        errors = model.loo_errors()
    rest = RBFInterpolator(flat[21:], smooth(flat[21:]))
    assert errors[0] == pytest.approx(smooth(flat[20]) - rest(flat[[20]])[0])


def test_a_stream_that_keeps_needing_fresh_fits_says_so(rng):
    points = FLATTEN["float32 shares"](rng.random((400, 2)))
    model = rs.IncrementalRBF(3)
    model.insert(points, smooth(points))
    with pytest.warns(rs.AccuracyWarning, match="O\\(N\\^3\\).*flatness") as caught:
        for _ in range(12):
            stray = model.insert([0.5, 0.5, 0.5], 0.0)
            model(points[0])
            model.remove(stray)
            model(points[0])
    assert len(caught) == 1


def test_an_inverse_with_too_little_jitter_warns_once_and_stays_right(rng):
    points = rng.random((300, 2))
    kernel = rs.kernel_matrix(points, points, "gaussian", 3.0)

    def slide(jitter):
        whole = kernel + jitter * np.eye(300)
        inverse = rs.IncrementalInverse(whole[:260, :260])
        for k in range(260, 300):
            inverse.append(whole[k - 260 : k, k], whole[k, k])
            inverse.remove(0)
        rhs = smooth(points[40:])
        assert_allclose(whole[40:, 40:] @ inverse.solve(rhs), rhs, atol=1e-6)

    slide(1e-4)
    with pytest.warns(rs.AccuracyWarning, match="more jitter") as caught:
        slide(1e-8)
    assert len(caught) == 1


def test_centres_without_samples_warn_once_and_the_remedy_works(rng):
    points = rng.random((1040, 2)) * [0.4, 1]

    def slide(smoothing):
        model = rs.LeastSquaresRBF(
            rs.grid_centers(0, 1, (14, 14)), window=1000, smoothing=smoothing
        )
        model.insert(points[:1000], smooth(points[:1000]))
        for point in points[1000:]:
            model.insert(point, smooth(point))
            assert model(point) == pytest.approx(smooth(point), abs=0.01)

    slide(1e-6)
    with pytest.warns(rs.AccuracyWarning, match="add `smoothing`") as caught:
        slide(0)
    assert len(caught) == 1


@pytest.mark.parametrize("count", [12, 300])
def test_readings_at_stations_act_as_their_weighted_mean_through_any_change(count, rng):
    stations = rng.random((count, 2))
    model, amounts = rs.LocalRBF(2, smoothing=1.0, window=8 * count), {}
    for turn in range(60):
        size = rng.integers(1, count)
        smoothing = rng.uniform(0.01, 2, size)
        values = rng.normal(size=(size, 2)) * (1e12 if turn == 3 else 1)
        ids = model.insert(stations[rng.integers(count, size=size)], values, smoothing)
        amounts.update(zip(ids, smoothing, strict=True))
        model.set_values([0.5, -1.0], rng.choice(model.ids))
        if len(model) > 3:
            model.remove(rng.choice(model.ids))
    where, group = np.unique(model.points, axis=0, return_inverse=True)
    weights = 1 / np.array([amounts[i] for i in model.ids])
    totals = np.bincount(group, weights)
    means = np.column_stack([np.bincount(group, weights * v) / totals for v in model.values.T])
    merged = rs.LocalRBF(2)
    merged.insert(where, means, 1 / totals)
    assert_allclose(model(stations), merged(stations), atol=1e-9)


def test_a_fill_value_among_the_coordinates_refits_few_patches_warns_and_leaves_no_trace(rng):
    points = rng.random((2030, 2))
    model = rs.LocalRBF(2)
    model.insert(points[:2000], smooth(points[:2000]))
    with pytest.warns(rs.AccuracyWarning, match="fill values") as caught:
        stray = model.insert([1e60, 1e60], 0.0)
        before = model.stats.patch_fits
        for point in points[2000:]:
            model.insert(point, smooth(point))
    assert len(caught) == 1
    assert model.stats.patch_fits - before < 30 * 16
    model.remove(stray)
    fresh = rs.LocalRBF(2)
    fresh.insert(points, smooth(points))
    assert model.stats.patches == fresh.stats.patches
    queries = rng.uniform(-9, 9, (500, 2))
    assert_allclose(model(queries), fresh(queries), atol=1e-9)
