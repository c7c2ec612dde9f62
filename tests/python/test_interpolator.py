import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator

import rbfstream as rs
from datasets import synthetic_stream


def test_scipys_own_tests_pass(tmp_path):
    # test_chunking patches a private method of SciPy's class.
    command = [
        "-m",
        "pytest",
        "-q",
        "-p",
        "scipy_swap",
        "-p",
        "no:cacheprovider",
        "-W",
        "error::rbfstream.AccuracyWarning",
        "--pyargs",
        "scipy.interpolate.tests.test_rbfinterp",
        "-k",
        "not test_chunking",
    ]
    path = os.pathsep.join([str(Path(__file__).parent), str(Path(rs.__file__).parents[1])])
    run = subprocess.run(
        [sys.executable, *command],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-3000:] + run.stderr[-3000:]
    assert int(re.search(r"(\d+) passed", run.stdout)[1]) > 150


def test_signature_and_attributes_match(rng):
    ours, theirs = (
        [(p.name, p.default) for p in inspect.signature(cls).parameters.values()]
        for cls in (rs.RBFInterpolator, RBFInterpolator)
    )
    assert ours == theirs
    arguments = (rng.random((30, 3)), rng.random((30, 2, 2)) * 1j, 25, 0.1, "Quintic")
    ours, theirs = rs.RBFInterpolator(*arguments), RBFInterpolator(*arguments)
    for name in ("y", "d", "d_shape", "neighbors", "smoothing", "kernel", "epsilon", "powers"):
        assert_array_equal(getattr(ours, name), getattr(theirs, name))
    assert_allclose(ours(arguments[0]), theirs(arguments[0]), atol=1e-10)


@pytest.mark.parametrize("dim", [1, 2, 5])
@pytest.mark.parametrize("neighbors", [None, 12, 60])
def test_results_match(dim, neighbors):
    points, values = synthetic_stream(700, dim=dim)
    queries = np.vstack([synthetic_stream(300, dim=dim, seed=1)[0], np.full(dim, np.nan)])
    ours = rs.RBFInterpolator(points, values, neighbors, 1e-6)(queries)
    assert_allclose(
        ours[:-1], RBFInterpolator(points, values, neighbors, 1e-6)(queries[:-1]), atol=1e-8
    )
    assert np.isnan(ours[-1])


@pytest.mark.parametrize("neighbors", [None, 5])
def test_garbage_is_refused_by_name(neighbors, rng):
    points, values = rng.random((9, 2)), rng.random(9)
    twice = [*range(9), 4]
    assert_allclose(rs.RBFInterpolator(points[twice], values[twice], neighbors)(points), values)
    for y, d, error, match in [
        (points[twice], [*values, 7], rs.SingularError, "Rows 4 and 9"),
        (np.outer(values, [0.3, 0.7]) + 0.1, values, rs.SingularError, "collinear"),
        (points, np.where(values > 0.5, np.nan, 0), ValueError, "`d` has NaN"),
    ]:
        with pytest.raises(error, match=match):
            rs.RBFInterpolator(y, d, neighbors)(points)
    with pytest.warns(rs.AccuracyWarning, match="nearly repeated"):
        rs.RBFInterpolator(np.vstack([points, points[0] + 1e-8]), [*values, 7], neighbors)(points)
