import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

import rbfstream as rs
import reference
from checks import rmse
from datasets import real_stream, smooth, synthetic_stream


def fitted(points, values, **options):
    model = rs.LocalRBF(points.shape[1], **options)
    model.insert(points, values)
    return model


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "options", [{}, {"kernel": "quintic"}, {"kernel": "matern3_2", "epsilon": 3}]
)
def test_exact_at_the_data_and_nearly_as_good_as_a_global_fit(dim, options):
    points, values = synthetic_stream(1500 if dim > 1 else 150, dim=dim)
    queries = 0.1 + 0.8 * synthetic_stream(400, dim=dim, seed=1)[0]
    model = fitted(points, np.column_stack([values, 1j * values]), **options)
    whole = rs.RBFInterpolator(points, values, smoothing=1e-12, **options)
    assert_allclose(model(points), model.values, atol=1e-8)
    assert rmse(model(queries)[:, 0].real, smooth(queries)) < max(
        4 * rmse(whole(queries), smooth(queries)), 1e-4
    )
    assert_allclose(
        model.gradient(queries), reference.central_differences(model, queries), atol=1e-4
    )


def test_few_points_give_the_global_fit_and_planes_are_reproduced(rng):
    points, values = synthetic_stream(40)
    queries = rng.uniform(-9, 9, (50, 2))
    assert_allclose(
        fitted(points, values)(queries), RBFInterpolator(points, values)(queries), atol=1e-9
    )
    points, queries = rng.random((2, 3000, 2))
    assert_allclose(fitted(points, points @ [2, -1])(queries), queries @ [2, -1], atol=1e-9)


@pytest.mark.parametrize("smoothing", [0, 1e-4])
def test_heavy_churn_gives_a_smooth_field_equal_to_a_fresh_fit(smoothing, rng):
    model = fitted(rng.random((1500, 2)), rng.random(1500), smoothing=smoothing)
    for turn in range(150):
        if turn == 70:
            model = pickle.loads(pickle.dumps(model))
        cluster = rng.uniform(-0.3, 1.3, 2) + rng.normal(0, 0.04, (rng.integers(1, 40), 2))
        batch = np.vstack([cluster, rng.choice(model.points, 2)])
        model.insert(batch, rng.random(len(batch)))
        near = np.argsort(np.linalg.norm(model.points - rng.random(2), axis=1))[:20]
        model.remove(model.ids[near])
        model.set_values(0.5, rng.choice(model.ids))
    t = np.linspace(-1, 2, 300_001)
    line = np.column_stack([t, 0.3 + 0.4 * t])
    along, slopes = model(line), model.gradient(line) @ [1, 0.4]
    assert_allclose(along, fitted(model.points, model.values, smoothing=smoothing)(line), atol=1e-8)
    # The trapezoid rule fails at a jump in the value, and the slopes' steps show a kink.
    assert_allclose(np.diff(along), (slopes[1:] + slopes[:-1]) / 2 * 1e-5, atol=1e-7)
    assert np.abs(np.diff(slopes, 2)).max() < 1e-3 * np.abs(slopes).max()


def test_a_step_refits_only_nearby_patches():
    points, values = synthetic_stream(30_100)
    model = fitted(points[:30_000], values[:30_000], window=30_000)
    before = model.stats.patch_fits
    for sample in zip(points[30_000:], values[30_000:], strict=True):
        model.insert(*sample)
    assert (model.stats.patch_fits - before) / 100 < 16 < model.stats.patches / 50


def test_a_travelling_window_frees_what_it_leaves(rng):
    model, sizes = rs.LocalRBF(2, window=500), []
    for step in range(300):
        points = rng.random((50, 2)) * [0.1, 1] + [step / 10, 0]
        model.insert(points, smooth(points))
        sizes.append(model.stats.patches)
    assert max(sizes[200:]) < 2 * max(sizes[20:60])
    assert_allclose(model(model.points), model.values, atol=1e-9)


def awkward_sets(rng):
    t = np.linspace(0, 1, 3000)
    square = rng.random((6000, 2))
    return {
        "line": np.column_stack([t, t]),
        "tracks": np.column_stack([t * 3 % 1, np.floor(t * 3) / 3 + rng.normal(0, 1e-6, 3000)]),
        "clusters": np.vstack(
            [middle + rng.normal(0, 1e-3, (500, 2)) for middle in rng.random((6, 2))]
        ),
        "hole": square[np.linalg.norm(square - 0.5, axis=1) > 0.3],
        "lattice": rs.grid_centers(0, 1, (65, 65)),
    }


@pytest.mark.parametrize("name", ["line", "tracks", "clusters", "hole", "lattice"])
def test_awkward_noisy_data_give_sensible_values_everywhere(name, rng):
    points = awkward_sets(rng)[name]
    values = smooth(points) + rng.normal(0, 0.02, len(points))
    model = fitted(1e3 * points + 5e6, values)
    assert_allclose(model(model.points), values, atol=1e-6)
    queries = np.vstack([rng.uniform(-1, 2, (20_000, 2)), rng.normal(0, 1e6, (99, 2))])
    # Just outside the data the model follows their slope, so it may pass their range by half of it.
    assert np.abs(model(1e3 * queries + 5e6)).max() < 2 * np.abs(values).max()


def test_thousands_of_smoothed_repeats_act_as_their_mean(rng):
    stations = rng.random((30, 2))
    values = smooth(stations) + rng.normal(0, 0.1, (200, 30))
    model = fitted(np.tile(stations, (200, 1)), values.ravel(), smoothing=0.5)
    assert_allclose(
        model(stations),
        RBFInterpolator(stations, values.mean(axis=0), smoothing=0.5 / 200)(stations),
        atol=1e-9,
    )


def test_ship_soundings_as_they_are(available, rng):
    points, depths = available(real_stream("baja"))
    held_out = rng.random(len(points)) < 0.1
    assert (
        rmse(fitted(points[~held_out], depths[~held_out])(points[held_out]), depths[held_out])
        < 1.03 * 129
    )


def test_nan_queries_progress_and_limits(capsys):
    points, values = synthetic_stream(500)
    model = fitted(points, values)
    assert (
        np.isnan(model(np.vstack([points, [np.nan, 0], [0, np.inf]]))).tolist()
        == [False] * 500 + [True] * 2
    )
    assert capsys.readouterr().err == ""
    model.insert(points + 1, values, progress=True)
    assert "fitting" in capsys.readouterr().err
    for options, match in [({"dim": 5}, "`dim`"), ({"dim": 2, "degree": -1}, "`degree`")]:
        with pytest.raises(ValueError, match=match):
            rs.LocalRBF(**options)
