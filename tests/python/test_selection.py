import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

import rbfstream as rs
from checks import rmse
from datasets import read_table, smooth, synthetic_stream, terrain


def test_chosen_points_beat_random_ones(rng):
    points, heights = terrain(slice(100, 220), slice(100, 220))
    chosen = rs.select_points(points, heights, n=400)
    assert len(set(chosen)) == 400
    ours, random = (
        RBFInterpolator(points[rows], heights[rows])(points) - heights
        for rows in (chosen, rng.choice(len(points), 400, replace=False))
    )
    assert rmse(ours, 0) < rmse(random, 0)
    assert np.abs(ours).max() < np.abs(random).max()


def test_the_error_bound_holds_at_every_sample():
    points, values = synthetic_stream(5000)
    values = np.column_stack([values, values**2])
    chosen = rs.select_points(points, values, max_error=0.01, kernel="cubic")
    errors = RBFInterpolator(points[chosen], values[chosen], kernel="cubic")(points) - values
    assert np.linalg.norm(errors, axis=1).max() <= 0.01
    assert len(chosen) < 200


def test_repeats_are_chosen_once_and_conflicts_are_reported():
    points, values = [0, 1, 2, 2, 3], [0, 5, 1, 9, 0]
    assert len(rs.select_points(points, values, n=5)) == 4
    with pytest.warns(rs.AccuracyWarning, match="repeated"):
        rs.select_points(points, values, max_error=0.1)
    with pytest.raises(ValueError, match="`n`"):
        rs.select_points(points, values)
    with pytest.raises(ValueError, match="row 1"):
        rs.select_points([0, 1], [0, np.nan], n=1)


def test_tuning_on_swiss_rainfall(available):
    train, test = (
        available(read_table(f"sic97_{part}.csv", ["x", "y"], ["rainfall"]))
        for part in ("train", "test")
    )
    assert rmse(rs.tune(*train)(test[0]), test[1]) <= 57


@pytest.mark.parametrize("count", [150, 900])
@pytest.mark.parametrize("noise", [0, 0.2])
def test_tuning_beats_the_default_whatever_the_units(count, noise):
    points, values = synthetic_stream(count, noise)
    queries = synthetic_stream(500, seed=1)[0]
    tuned = rs.tune(points, values)
    assert rmse(tuned(queries), smooth(queries)) < 0.6 * rmse(
        RBFInterpolator(points, values)(queries), smooth(queries)
    )
    if noise:
        scaled = rs.tune(1e4 * points + 5e6, 1e-3 * values)
        assert scaled.kernel == tuned.kernel
        assert_allclose(1e3 * scaled(1e4 * queries + 5e6), tuned(queries), atol=1e-5)
        assert tuned.loo_rmse == pytest.approx(noise, rel=0.25)


def test_tuning_copes_with_mixed_units_repeats_and_a_given_kernel():
    points, values = synthetic_stream(200, 0.01)
    rows = [*range(200), 0, 1]
    model = rs.tune(points[rows] * [1, 3600], values[rows], "matern5_2")
    assert (model.kernel, len(model)) == ("matern5_2", 200)
    assert model.loo_rmse < 0.02
    assert rs.tune(points[:20], np.full(20, 3.0))([0.5, 0.5]) == pytest.approx(3)
    for arguments, match in [
        ((points, values, ["spline"]), "`kernel`"),
        ((points[:2], values[:2]), "3 distinct"),
    ]:
        with pytest.raises(ValueError, match=match):
            rs.tune(*arguments)
