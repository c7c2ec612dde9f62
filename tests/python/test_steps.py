"""Tight loops: changes that wait, answers without weights, and frames that follow a window."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator

import rbfstream as rs
from checks import share_of_promise
from datasets import STREAMS, real_stream, synthetic_stream
from reference import DirectSolve


def window_of(points, values, size, **options):
    model = rs.IncrementalRBF(points.shape[1], window=size, **options)
    model.insert(points[:size], values[:size])
    return model


@pytest.mark.parametrize("name", STREAMS)
def test_predictions_of_the_next_sample_keep_the_promise(name, available, rng):
    points, values = available(real_stream(name))
    model = window_of(points, values, 300)
    for step in range(300, min(len(points), 2000)):
        predicted = model(points[step])
        if step % 29 == 0:
            near = points[step - 20 : step + 1]
            first, second = (
                RBFInterpolator(model.points[order], model.values[order])(near)
                for order in (slice(None), rng.permutation(len(model)))
            )
            allowed = max(1e-8 * np.ptp(model.values), 100 * np.abs(first - second).max())
            assert np.abs(predicted - first[-1]).max() <= allowed
        model.insert(points[step], values[step])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel": "linear", "degree": 2},
        {"kernel": "cubic", "smoothing": 1e-3},
        {"kernel": "matern3_2", "epsilon": 8.0, "degree": -1},
        {"kernel": "multiquadric", "epsilon": [20.0, 30.0]},
    ],
    ids=str,
)
def test_any_mix_of_waiting_changes_and_few_queries(options, rng):
    def values_at(points):
        return np.column_stack([1e3 + np.sin(5 * points[:, 0]), points[:, 1] ** 2])

    points = rng.random((90, 2))
    model = window_of(points, values_at(points), 90, **options)
    without_weights = 0
    for _ in range(150):
        for _ in range(rng.choice([1, 1, 2, 5, 40])):
            count = rng.integers(1, 4)
            ids, places = rng.choice(model.ids, count, replace=False), rng.random((count, 2))
            action = rng.integers(6) if len(model) > 70 else 3
            if action == 0:
                model.remove(ids)
            elif action == 1:
                model.move(ids, places)
                model.set_values(values_at(places), ids)
            elif action == 2:
                model.set_values(values_at(model.points) + 1e-3 * rng.random((len(model), 2)))
            else:
                model.insert(places, values_at(places))
        queries = rng.random((rng.integers(1, 7), 2))
        results = model(queries)
        assert_allclose(results, DirectSolve.like(model)(queries), rtol=0, atol=1e-8)
        assert_array_equal(model(queries), results)
        without_weights += (model(np.tile(queries, (7, 1)))[: len(queries)] != results).any()
        assert_array_equal(model(queries), results)
    assert without_weights > 30


def test_a_refused_call_loses_none_of_the_changes_that_wait():
    points, values = synthetic_stream(120)
    model = window_of(points, values, 100, duplicates="error")
    for step in range(100, 120):
        last = model.insert(points[step], values[step])
        with pytest.raises(ValueError, match="NaN"):
            model.insert(points[0], np.nan)
        with pytest.raises(ValueError, match="repeat"):
            model.insert([points[0], points[step]], [0.0, 0.0])
        with pytest.raises((KeyError, ValueError), match="id"):
            model.remove([last, 10**6])
    assert_array_equal(model.points, points[20:])
    expected = RBFInterpolator(points[20:], values[20:])(points)
    assert_allclose(pickle.loads(pickle.dumps(model))(points), expected, rtol=0, atol=1e-10)
    assert_allclose(model(points), expected, rtol=0, atol=1e-10)
    assert model.stats.refactorizations == 0


def test_a_spike_is_never_answered_from_a_stale_check():
    points, values = synthetic_stream(400)
    model = window_of(points, values, 200)
    for step in range(200, 400):
        model.insert(points[step], 1e9 if step % 50 == 0 else values[step])
        model(points[step])
        if step % 50 == 3:
            model.remove(model.ids[np.argmax(model.values)])
            assert model(points[step]) == pytest.approx(values[step], abs=1e-9)


PATHS = {
    "straight": lambda t, spread: spread + np.outer(t, [1, 0.4, -0.2][: spread.shape[1]]),
    "spreading": lambda t, spread: spread * 3.0 ** t[:, None],
    "closing in": lambda t, spread: spread / 1.3 ** t[:, None],
}


def follow(path, kernel, dim, rng):
    spread, values = synthetic_stream(1500, noise=0.05, dim=dim)
    points = path(np.arange(1500) / 150, spread - 0.5)
    model = window_of(points, values, 150, kernel=kernel)
    for step in range(150, 1500):
        model.insert(points[step], values[step])
        assert model(points[step]) == pytest.approx(values[step], abs=1e-6)
        if step % 45 == 0:
            assert share_of_promise(model, rng) <= 1
    return model


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(("kernel", "dim"), [("thin_plate_spline", 2), ("cubic", 3), ("linear", 1)])
def test_a_travelling_window_needs_no_fresh_fit(kernel, dim, path, rng):
    assert follow(PATHS[path], kernel, dim, rng).stats.refactorizations == 0


@pytest.mark.parametrize(("kernel", "dim"), [("thin_plate_spline", 2), ("quintic", 3)])
def test_a_window_that_collapses_sheds_the_rounding_of_its_wider_frames(kernel, dim, rng):
    model = follow(lambda t, spread: (spread + 1) / 2.0 ** t[:, None], kernel, dim, rng)
    assert model.stats.refactorizations <= 15


@pytest.mark.parametrize(
    "options",
    [
        {"smoothing": 0.1},
        {"kernel": "gaussian", "epsilon": 9.0},
        {"kernel": "multiquadric", "epsilon": 9.0},
    ],
    ids=str,
)
def test_a_new_frame_keeps_smoothing_scores_and_files(options):
    spread, values = synthetic_stream(700, noise=0.05)
    points = spread * (1 + np.arange(700)[:, None] / 50) + np.arange(700)[:, None] / 10
    model = window_of(points, values, 80, solver="cholesky", **options)
    for step in range(80, 700):
        model.insert(points[step], values[step])
        errors = model.loo_errors()
        if step % 20 == 0:
            fresh = window_of(model.points, model.values, 80, **options)
            assert_allclose(errors, fresh.loo_errors(), rtol=0, atol=1e-7)
            queries = points[step - 40 : step] + 0.1
            expected = DirectSolve.like(model)(queries)
            assert_allclose(pickle.loads(pickle.dumps(model))(queries), expected, rtol=0, atol=1e-8)
    assert model.stats.refactorizations == 0


def test_rows_that_stay_for_ever_need_no_fresh_fit(rng):
    points, values = synthetic_stream(6000, noise=0.05)
    model = rs.IncrementalRBF(2)
    passing = list(model.insert(points[:100], values[:100])[::2])
    for sample in zip(points[100:], values[100:], strict=True):
        model.remove(passing.pop(0))
        passing.append(model.insert(*sample))
        model(sample[0])
    assert share_of_promise(model, rng) <= 1
    assert model.stats.refactorizations == 0


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("kernel", ["gaussian", "matern1_2", "wendland_3_0", "cubic"])
def test_a_query_that_is_not_finite_gives_nan_after_a_change_too(kernel, bad):
    points, values = synthetic_stream(110)
    model = window_of(points, values, 100, kernel=kernel, epsilon=20.0)
    for point, value in zip(points[100:], values[100:], strict=True):
        model(point)
        model.insert(point, value)
        assert_allclose(model([[bad, 0], point]), [np.nan, value], atol=1e-8)


def test_a_stray_warns_in_the_call_that_brings_it():
    points, values = synthetic_stream(100, noise=0.1)
    model = window_of(points, values, 200, kernel="cubic")
    before = model(points[:9] / 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(rs.AccuracyWarning):
            model.insert([1e6, 1e6], 1.0)
        assert len(model) == 100
        assert_allclose(model(points[:9] / 2), before, atol=1e-8)


def test_regularisation_leaves_with_the_stray_that_called_for_it():
    points, values = synthetic_stream(150, noise=0.1)
    regularized = 0
    for distance in np.logspace(6, 12, 13):
        model = window_of(points, values, 200, kernel="cubic")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rs.AccuracyWarning)
            stray = model.insert([distance, distance], 1.0)
            regularized += model.stats.regularization > 0
        model.remove(stray)
        assert_allclose(model(points), values, atol=1e-8)
    assert regularized > 0
