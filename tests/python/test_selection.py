import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

import rbfstream as rs
from checks import rmse
from datasets import synthetic_stream, terrain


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
