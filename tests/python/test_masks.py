"""Masked entries are never data, by any route."""

from collections import deque

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rbfstream as rs
from rbfstream.dask import interpolate
from rbfstream.sklearn import RBFRegressor

POINTS = np.random.default_rng(0).random((40, 2))


class Variable:
    """Like a NetCDF variable: no array itself, but it gives a masked one."""

    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


CARRIERS = {
    "array": lambda a: a,
    "variable": Variable,
    "rows": list,
    "deque of rows": deque,
    "list of variables": lambda a: [Variable(row) for row in a],
    "nested lists": lambda a: [list(row) for row in a],
    "dask": lambda a: da.from_array(a, chunks=7),
}
ROUTES = {
    "incremental": lambda x, v: rs.IncrementalRBF(2).insert(x, v),
    "local": lambda x, v: rs.LocalRBF(2).insert(x, v),
    "least squares": lambda x, v: rs.LeastSquaresRBF(POINTS[:5]).insert(x, v),
    "interpolator": rs.RBFInterpolator,
    "network": lambda x, v: rs.RBFNetwork(3, optimizer=None, n_particles=1).fit(x, v),
    "regressor": lambda x, v: RBFRegressor().fit(x, v),
    "select": lambda x, v: rs.select_points(x, v, 5),
    "tune": lambda x, v: rs.tune(x, v, "cubic"),
    "dask": lambda x, v: interpolate(x, v, POINTS).compute(scheduler="sync"),
}


def masked(hidden):
    mask = np.zeros(POINTS.shape, bool)
    mask[9, 1] = hidden
    return np.ma.array(np.where(mask, -999, POINTS), mask=mask)


@pytest.mark.parametrize("carrier", CARRIERS)
@pytest.mark.parametrize("route", ROUTES)
def test_masked_samples_are_refused_and_an_empty_mask_is_not(route, carrier):
    call, carry = ROUTES[route], CARRIERS[carrier]
    call(carry(masked(False)), carry(masked(False)))
    for arguments in [(carry(masked(True)), POINTS), (POINTS, carry(masked(True)))]:
        with pytest.raises(ValueError, match="NaN"):
            call(*arguments)


@pytest.mark.parametrize("carrier", CARRIERS)
def test_a_masked_query_gives_nan(carrier):
    model = rs.IncrementalRBF(2)
    model.insert(POINTS, POINTS[:, 0])
    expected = np.where(np.arange(40) == 9, np.nan, POINTS[:, 0])
    assert_allclose(np.asarray(model(CARRIERS[carrier](masked(True)))), expected, atol=1e-9)


def test_the_callers_list_is_left_alone():
    rows = list(masked(True))
    with pytest.raises(ValueError, match="row 9"):
        rs.IncrementalRBF(2).insert(rows, POINTS)
    assert rows[9].mask.tolist() == [False, True]


def test_masked_weights_and_ids_are_refused():
    with pytest.raises(ValueError, match="NaN"):
        RBFRegressor().fit(POINTS, POINTS, np.abs(masked(True)[:, 1]))
    with pytest.raises(ValueError, match="NaN"):
        RBFRegressor().fit(POINTS, POINTS).score(POINTS, masked(True))
    model = rs.IncrementalRBF(2)
    ids = model.insert(POINTS, POINTS)
    with pytest.raises(ValueError, match="integer"):
        model.remove(Variable(np.ma.array(ids, mask=ids > 3)))


@pytest.mark.parametrize("carry", [np.ma.asarray, Variable])
def test_masked_pixels_are_filled_or_refused(carry):
    ramp = np.add.outer(np.arange(12), 3 * np.arange(12)).astype(np.int16)
    hidden, hole = np.zeros((2, 12, 12), bool)
    hidden[4:6, 7], hole[4:6, 5] = True, True
    image = carry(np.ma.array(np.where(hidden, -999, ramp), mask=hidden))
    restored = rs.inpaint(image, hidden | hole)
    assert (restored.dtype, restored.tolist()) == (ramp.dtype, ramp.tolist())
    for mask in (hole, np.zeros_like(hole)):
        with pytest.raises(ValueError, match="masked entry outside `mask`, in row 4, column 7"):
            rs.inpaint(image, mask)
    with pytest.raises(ValueError, match="`mask` has masked"):
        rs.inpaint(ramp, carry(np.ma.array(hole, mask=hidden)))
