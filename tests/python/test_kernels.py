import os
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rbfstream as rs
import reference


def test_names():
    assert list(rs.KERNELS) == list(reference.PHI)


@pytest.mark.parametrize("kernel", rs.KERNELS)
@pytest.mark.parametrize("dim", [1, 2, 3, 5])
def test_matrix_matches_the_formula_or_names_a_kernel_that_fits(kernel, dim, rng):
    x, y, epsilon = rng.random((37, dim)), rng.random((29, dim)), rng.uniform(0.5, 2, dim)
    y[0] = x[0]
    if dim > reference.max_dim(kernel):
        with pytest.raises(ValueError, match=f"use 'wendland_{3 if dim <= 3 else 5}_"):
            rs.kernel_matrix(x, y, kernel, epsilon)
    else:
        expected = reference.kernel_matrix(x, y, kernel, epsilon)
        assert_allclose(rs.kernel_matrix(x, y, kernel, epsilon), expected, rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize(
    ("kernel", "exponents", "exact"),
    [
        ("thin_plate_spline", (-100, 100), lambda s: s * mpmath.log(s) / 2),
        ("thin_plate_spline", (-0.2, 0.2), lambda s: s * mpmath.log(s) / 2),
        ("gaussian", (-5, 1.42), lambda s: mpmath.exp(-s)),
        ("linear", (-100, 100), lambda s: -mpmath.sqrt(s)),
        ("inverse_multiquadric", (-5, 100), lambda s: 1 / mpmath.sqrt(1 + s)),
    ],
)
def test_elementary_functions_are_within_a_few_ulp(kernel, exponents, exact, rng):
    r = 10 ** rng.uniform(*exponents, 500)
    with mpmath.workdps(40):
        expected = [float(exact(mpmath.mpf(s))) for s in r * r]
    assert_allclose(rs.kernel_matrix([0.0], r, kernel, 1.0)[0], expected, rtol=7e-16)


def test_far_points_give_zero_and_offsets_cost_no_digits():
    assert rs.kernel_matrix([0.0], [30.0, 1e100], "gaussian", 1.0).tolist() == [[0.0, 0.0]]
    assert_allclose(rs.kernel_matrix([1e15], [1e15 + 2], "linear", 0.1), [[-0.2]], rtol=1e-15)


def test_bad_input():
    for arguments, match in [
        (([[0, 0]], [[0, 0, 0]]), "`y` must have shape"),
        (([[0, np.nan]], [[0, 0]]), "`x` has NaN or infinity in row 0"),
        (([0], [0], "gaussian"), "`epsilon` must be given"),
        (([0], [0], "cubic", None, "gpu"), "`device`"),
    ]:
        with pytest.raises(ValueError, match=match):
            rs.kernel_matrix(*arguments)
    assert rs.kernel_matrix(np.empty((0, 2)), [[0, 0]]).shape == (0, 1)


def test_instruction_set_can_be_lowered_and_a_wrong_name_is_refused():
    def run(name):
        command = [sys.executable, "-c", "import rbfstream; print(rbfstream.build_info()['simd'])"]
        return subprocess.run(
            command, env=os.environ | {"RBFSTREAM_SIMD": name}, capture_output=True, text=True
        )

    refusal = run("mmx").stderr
    lowest = refusal.rpartition("must be one of:")[2].split()[0]
    assert lowest in ("sse2", "neon", "generic")
    assert run(lowest).stdout.strip() == lowest
