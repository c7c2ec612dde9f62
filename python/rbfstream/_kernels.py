"""The kernels by name."""

import warnings
from typing import NamedTuple, TypeVar

from numpy.typing import ArrayLike

from . import _core
from ._arguments import Array, as_integer, as_list, as_number, as_real
from ._names import by_name, names_of


class Traits(NamedTuple):
    min_degree: int
    power: int  # Of a polyharmonic kernel; 0 for one with a length scale.
    max_dim: int  # Of a compact kernel; 0 for the others.


TRAITS = {name: Traits(*traits) for name, traits in _core.kernel_traits().items()}

#: The names that ``kernel=`` accepts.
KERNELS: tuple[str, ...] = tuple(TRAITS)

Options = TypeVar("Options", bound=_core.KernelOptions)


def kernel_options(
    options: Options,
    kernel: str,
    epsilon: ArrayLike | None,
    degree: int | None = None,
    smoothing: float = 0.0,
) -> Options:
    """Fill in the options that all kernel models share."""
    options.kernel = str(kernel)
    if epsilon is not None:
        options.epsilon = as_list(epsilon, "epsilon")
    if degree is not None:
        options.degree = as_integer(degree, "degree", 31)
    options.smoothing = as_number(smoothing, "smoothing")
    return options


def warn_of_low_degree(kernel: str, degree: int) -> None:
    """SciPy's warning, attributed to the caller of a constructor."""
    least = TRAITS[kernel].min_degree
    if -1 < degree < least:
        warnings.warn(
            f"`degree` should not be below {least} except -1 when `kernel` is '{kernel}'. "
            "The system can then be singular, and smoothing need not smooth.",
            UserWarning,
            stacklevel=3,
        )


def kernel_matrix(
    x: ArrayLike,
    y: ArrayLike,
    kernel: str = "thin_plate_spline",
    epsilon: ArrayLike | None = None,
    device: str = "cpu",
) -> Array:
    """Assemble the kernel for all pairs of points.

    Parameters
    ----------
    x, y : (n, dim) and (m, dim) array_like
        One may be a single ``(dim,)`` point. If both are 1-D, they are points on a line.
    kernel, epsilon, device
        As for `IncrementalRBF`.

    Returns
    -------
    (n, m) ndarray
        ``phi(|epsilon * (x[i] - y[j])|)``.

    Examples
    --------
    >>> rs.kernel_matrix([0, 1], [0, 2], kernel="cubic").round(12)
    array([[0., 8.],
           [1., 1.]])
    """
    rows, columns = (
        as_real(x, "x"),
        as_real(by_name(y, names_of(x, rows_too=hasattr(y, "columns")), "y"), "y"),
    )
    dim = next((points.shape[1] for points in (rows, columns) if points.ndim == 2), 1)
    options = kernel_options(_core.KernelOptions(), kernel, epsilon)
    return _core.kernel_matrix(dim, rows, columns, options, str(device))
