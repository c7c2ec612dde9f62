import numpy as np
import pytest
from numpy.testing import assert_allclose

import rbfstream as rs


def symmetric(rng, n, definite):
    a = rng.normal(size=(n, n))
    return a @ a.T / n + np.eye(n) if definite else a + a.T


@pytest.mark.parametrize("definite", [True, False])
def test_follows_numpy_through_single_and_block_changes(definite, rng):
    whole, inverse, rows, used = symmetric(rng, 400, definite), rs.IncrementalInverse(), [], 0
    for count in [1, 1, 1, 40, 1, 5, 70, *rng.integers(1, 4, 60)]:
        new = list(range(used, used := used + count))
        if count == 1:
            inverse.append(whole[rows, new[0]], whole[new[0], new[0]])
        else:
            inverse.append(whole[np.ix_(rows, new)], whole[np.ix_(new, new)])
        rows += new
        if len(rows) > 60:
            gone = rng.choice(len(rows), rng.integers(1, 4), replace=False)
            inverse.remove(gone if len(gone) > 1 else int(gone[0]) - len(rows))
            rows = np.delete(rows, gone).tolist()
        expected = np.linalg.inv(whole[np.ix_(rows, rows)])
        assert_allclose(inverse.inverse, expected, atol=1e-8 * np.abs(expected).max())
    rhs = rng.normal(size=(len(rows), 2, 3)) + 1j
    assert_allclose(inverse.solve(rhs), np.tensordot(expected, rhs, 1), atol=1e-11)
    assert_allclose(inverse.diagonal(), expected.diagonal(), atol=1e-9)
    inverse.refresh()
    assert_allclose(inverse.inverse, expected, atol=1e-12)
    inverse.remove(np.arange(len(inverse)))
    assert inverse.inverse.shape == (0, 0)


def test_a_saddle_point_matrix_and_badly_scaled_rows():
    assert_allclose(rs.IncrementalInverse([[0, 2], [2, 0]]).inverse, [[0, 0.5], [0.5, 0]])
    assert_allclose(rs.IncrementalInverse(np.diag([1e-20, 1e20])).diagonal(), [1e20, 1e-20])


def test_a_nearly_singular_episode_leaves_no_trace(rng):
    a = symmetric(rng, 20, True)
    inverse = rs.IncrementalInverse(a)
    inverse.append(a[3], a[3, 3] + 1e-11)
    inverse.remove(20)
    assert_allclose(inverse.inverse, np.linalg.inv(a), atol=1e-12)


@pytest.mark.parametrize(
    ("method", "arguments", "error"),
    [
        ("append", ([0, 1], 0), rs.SingularError),
        ("remove", (1,), rs.SingularError),
        ("remove", (2,), IndexError),
        ("append", ([1, np.nan], 1), ValueError),
        ("append", ([1, 2, 3], 1), ValueError),
        ("append", (np.eye(2), [[1, 2], [3, 4]]), ValueError),
        ("solve", ([1, 2, 3, 4],), ValueError),
    ],
)
def test_a_bad_call_changes_nothing(method, arguments, error):
    inverse = rs.IncrementalInverse([[0, 1], [1, 1]])
    with pytest.raises(error):
        getattr(inverse, method)(*arguments)
    assert_allclose(inverse.inverse, [[-1, 1], [1, 0]], atol=1e-15)


def test_a_singular_start_is_refused(rng):
    b = rng.normal(size=(8, 7))
    with pytest.raises(np.linalg.LinAlgError):
        rs.IncrementalInverse(b @ b.T)
