"""Independent answers: the formulas in NumPy, and a direct solve."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlogy


def cut(r, power):
    return np.maximum(1 - r, 0) ** power


PHI = {
    "linear": lambda r: -r,
    "thin_plate_spline": lambda r: xlogy(r**2, r),
    "cubic": lambda r: r**3,
    "quintic": lambda r: -(r**5),
    "gaussian": lambda r: np.exp(-(r**2)),
    "multiquadric": lambda r: -np.sqrt(1 + r**2),
    "inverse_multiquadric": lambda r: 1 / np.sqrt(1 + r**2),
    "inverse_quadratic": lambda r: 1 / (1 + r**2),
    "matern1_2": lambda r: np.exp(-r),
    "matern3_2": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern5_2": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
    "wendland_1_0": lambda r: cut(r, 1),
    "wendland_1_1": lambda r: cut(r, 3) * (3 * r + 1),
    "wendland_1_2": lambda r: cut(r, 5) * (8 * r**2 + 5 * r + 1),
    "wendland_3_0": lambda r: cut(r, 2),
    "wendland_3_1": lambda r: cut(r, 4) * (4 * r + 1),
    "wendland_3_2": lambda r: cut(r, 6) * (35 * r**2 + 18 * r + 3),
    "wendland_3_3": lambda r: cut(r, 8) * (32 * r**3 + 25 * r**2 + 8 * r + 1),
    "wendland_5_0": lambda r: cut(r, 3),
    "wendland_5_1": lambda r: cut(r, 5) * (5 * r + 1),
    "wendland_5_2": lambda r: cut(r, 7) * (16 * r**2 + 7 * r + 1),
    "spherical": lambda r: np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0),
}
SCIPY_KERNELS = list(PHI)[:8]


def max_dim(kernel):
    if kernel == "spherical":
        return 3
    return int(kernel.split("_")[1]) if kernel.startswith("wendland") else np.inf


def kernel_matrix(x, y, kernel="thin_plate_spline", epsilon=1.0):
    return PHI[kernel](cdist(x * epsilon, y * epsilon))


def monomials(x, degree):
    axes = range(x.shape[1])
    factors = [f for total in range(degree + 1) for f in combinations_with_replacement(axes, total)]
    return np.array([x[:, list(f)].prod(axis=1) for f in factors]).reshape(-1, len(x)).T


class DirectSolve:
    def __init__(
        self, points, values, kernel="thin_plate_spline", epsilon=1.0, degree=1, smoothing=0.0
    ):
        self.points, self.kernel, self.epsilon, self.degree = points, kernel, epsilon, degree
        n = len(points)
        rows = self.rows(points)
        self.matrix = np.zeros((rows.shape[1],) * 2)
        self.matrix[:n] = rows
        self.matrix[n:, :n] = rows[:, n:].T
        self.matrix[range(n), range(n)] += smoothing
        rhs = np.zeros((len(self.matrix), *values.shape[1:]), values.dtype)
        rhs[:n] = values
        self.solution = np.linalg.solve(self.matrix, rhs.reshape(len(rhs), -1)).reshape(rhs.shape)
        self.weights = self.solution[:n]

    @classmethod
    def like(cls, model, smoothing=None):
        smoothing = model.smoothing if smoothing is None else smoothing
        return cls(model.points, model.values, model.kernel, model.epsilon, model.degree, smoothing)

    def rows(self, x):
        phi = kernel_matrix(x, self.points, self.kernel, self.epsilon)
        return np.hstack([phi, monomials(x - self.points.mean(axis=0), self.degree)])

    def __call__(self, x):
        return np.tensordot(self.rows(x), self.solution, 1)

    def variance(self, x):
        b = self.rows(x).T
        return PHI[self.kernel](0.0) - (b * np.linalg.solve(self.matrix, b)).sum(axis=0)


def field(x):
    """A smooth function of any number of coordinates."""
    return np.sin(3 * x[..., 0]) + np.cos(2 * x.sum(axis=-1))


def central_differences(f, x, step=1e-6):
    return np.stack(
        [(f(x + h) - f(x - h)) / (2 * step) for h in step * np.eye(x.shape[1])], axis=-1
    )
