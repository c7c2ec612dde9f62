"""Choice of kernel, epsilon and smoothing by leave-one-out error."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Array, as_samples, merge_repeats, real_columns
from ._errors import AccuracyWarning, SingularError
from ._incremental import IncrementalRBF
from ._kernels import TRAITS, kernel_matrix

_DEFAULT_KERNELS = (
    "linear",
    "thin_plate_spline",
    "cubic",
    "multiquadric",
    "gaussian",
    "matern1_2",
    "matern3_2",
    "matern5_2",
)
_WHOLE_UP_TO = 400
_BLOCKS, _BLOCK_SIZE = 4, 200
_POLISH_SIZE, _POLISH_FITS = 2000, 14
# Smoothing is tried as these shares of the largest eigenvalue.
_SMOOTHING_SHARES = np.concatenate([[0.0], np.logspace(-12, 1, 53)])


@dataclass(frozen=True)
class _Candidate:
    kernel: str
    epsilon: Array
    smoothing: float
    score: float

    def options(self) -> dict[str, Any]:
        uniform = np.ptp(self.epsilon) == 0
        epsilon = float(self.epsilon[0]) if uniform else self.epsilon
        return {"kernel": self.kernel, "epsilon": epsilon, "smoothing": self.smoothing}


def _handicapped_score(candidate: _Candidate, samples: int) -> float:
    """A tuned length scale flatters its own score, so it must win by one standard error."""
    return candidate.score * (1 if TRAITS[candidate.kernel].power else 1 + (2 * samples) ** -0.5)


def _neighbourhood(points: Array, centre: Array, size: int) -> Array:
    return np.argsort(((points - centre) ** 2).sum(axis=1), kind="stable")[:size]


class _Block:
    """Some samples, and their leave-one-out error at every smoothing from one decomposition."""

    def __init__(self, points: Array, values: Array, scored: int) -> None:
        self.points, self.values, self.scored = points - points.mean(axis=0), values, scored
        self._null_spaces: dict[int, Array] = {}

    def _null_space(self, degree: int) -> Array:
        if degree not in self._null_spaces:
            extent = np.abs(self.points).max(axis=0)
            scaled = np.column_stack(
                [np.ones(len(self.points)), self.points / np.where(extent > 0, extent, 1)]
            )
            factors = combinations_with_replacement(range(scaled.shape[1]), degree)
            left, singular, _ = np.linalg.svd(
                np.column_stack([scaled[:, axes].prod(axis=1) for axes in factors])
            )
            self._null_spaces[degree] = left[:, (singular > 1e-9 * singular[0]).sum() :]
        return self._null_spaces[degree]

    def decompose(self, kernel: str, epsilon: Array) -> tuple[Array, Array]:
        null = self._null_space(max(TRAITS[kernel].min_degree, 0))
        eigenvalues, vectors = np.linalg.eigh(
            null.T @ kernel_matrix(self.points, self.points, kernel, epsilon) @ null
        )
        return eigenvalues, null @ vectors

    def squared_errors(
        self, eigenvalues: Array, vectors: Array, smoothings: Array, noise: float
    ) -> Array:
        shifted = eigenvalues[:, None] + smoothings
        solvable = (shifted > noise).all(axis=0)
        gains = 1 / np.where(solvable, shifted, 1)
        diagonal = vectors[: self.scored] ** 2 @ gains
        total = np.zeros(len(smoothings))
        for spectrum in (vectors.T @ self.values).T:
            total += (((vectors[: self.scored] * spectrum) @ gains / diagonal) ** 2).mean(axis=0)
        return np.where(solvable & np.isfinite(total), total, np.inf)


class _Search:
    """A search in one metric. Large data are sampled in neighbourhoods, which keeps the spacing
    that epsilon and smoothing depend on."""

    def __init__(self, points: Array, values: Array, metric: Array) -> None:
        placed = (points - points.mean(axis=0)) * metric
        if len(points) <= _WHOLE_UP_TO:
            groups, scored = [np.arange(len(points))], len(points)
        else:
            seeds = np.random.default_rng(0).choice(len(points), _BLOCKS, replace=False)
            groups = [_neighbourhood(placed, placed[seed], _BLOCK_SIZE) for seed in seeds]
            scored = _BLOCK_SIZE * 3 // 4
        self.metric = metric
        self.blocks = [_Block(points[rows], values[rows], scored) for rows in groups]
        distances = np.sort(-kernel_matrix(placed[groups[0]], placed[groups[0]], "linear"), axis=1)
        self.spacing, self.extent = float(np.median(distances[:, 1])), float(distances.max())

    def score(self, kernel: str, length: float) -> _Candidate:
        epsilon = self.metric / length
        spectra = [block.decompose(kernel, epsilon) for block in self.blocks]
        largest = max(np.abs(eigenvalues).max(initial=0) for eigenvalues, _ in spectra)
        smoothings = largest * _SMOOTHING_SHARES
        # Eigenvalues below this are rounding, in the kernel's entries or in their decomposition.
        noise = 1e-13 * max(largest, 0 if TRAITS[kernel].power else _BLOCK_SIZE)
        with np.errstate(all="ignore"):
            squares = np.mean(
                [
                    block.squared_errors(*spectrum, smoothings, noise)
                    for block, spectrum in zip(self.blocks, spectra, strict=True)
                ],
                axis=0,
            )
        best = int(np.argmin(squares))
        return _Candidate(kernel, epsilon, float(smoothings[best]), float(np.sqrt(squares[best])))

    def best(self, kernel: str) -> _Candidate:
        if TRAITS[kernel].power:
            return self.score(kernel, self.extent)
        lengths = np.geomspace(self.spacing / 2, 8 * self.extent, 8)
        tried = {length: self.score(kernel, length) for length in lengths}
        step = lengths[1] / lengths[0]
        for _ in range(2):
            step, middle = np.sqrt(step), min(tried, key=lambda length: tried[length].score)
            tried |= {
                length: self.score(kernel, length) for length in (middle / step, middle * step)
            }
        return min(tried.values(), key=lambda candidate: candidate.score)


def _metrics(points: Array) -> list[Array]:
    """Plain distance, and also standardised axes if their units seem to differ."""
    spread = points.std(axis=0)
    spread = np.where(spread > 0, spread, spread.max())
    plain = np.full(len(spread), 1 / spread.max())
    return [plain, 1 / spread] if spread.max() > 2.5 * spread.min() else [plain]


def _polish(finalists: list[_Candidate], points: Array, values: Array) -> _Candidate:
    """Rescore on many more points than a block holds, and search around the winner."""
    placed = points * finalists[0].epsilon
    rows = _neighbourhood(placed, np.median(placed, axis=0), _POLISH_SIZE)

    def rescore(candidate: _Candidate) -> _Candidate:
        model = IncrementalRBF(points.shape[1], duplicates="mean", **candidate.options())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            model.insert(points[rows], values[rows])
            # A system that needed rescuing is judged with a safe amount of that smoothing.
            if rescue := model.stats.regularization:
                return rescore(replace(candidate, smoothing=candidate.smoothing + 10 * rescue))
            return replace(candidate, score=float(np.nan_to_num(model.loo_rmse, nan=np.inf)))

    best = min(map(rescore, finalists), key=partial(_handicapped_score, samples=len(rows)))
    moves = [(1.0, 3.0), (1.0, 1 / 3)] if best.smoothing else []
    moves += [] if TRAITS[best.kernel].power else [(1 / 1.4, 1.0), (1.4, 1.0)]
    fits = 0
    for sharper, smoother in moves:
        while (fits := fits + 1) <= _POLISH_FITS:
            trial = rescore(
                replace(best, epsilon=best.epsilon * sharper, smoothing=best.smoothing * smoother)
            )
            if not trial.score < 0.999 * best.score:
                break
            best = trial
    return best


def choose_options(
    points: Array, values: Array, kernels: Iterable[str] | str | None = None
) -> dict[str, Any]:
    """The best `kernel`, `epsilon` and `smoothing` for checked samples."""
    given = (
        _DEFAULT_KERNELS if kernels is None else [kernels] if isinstance(kernels, str) else kernels
    )
    names = [IncrementalRBF(points.shape[1], name, epsilon=1.0).kernel for name in given]
    if not names:
        raise ValueError("`kernels` must not be empty")
    points, columns = merge_repeats(points, real_columns(values))
    if len(points) < 3:
        raise ValueError("tuning needs at least 3 distinct points")
    columns = columns - columns.mean(axis=0)
    columns /= np.abs(columns).max() or 1.0

    searches = [_Search(points, columns, metric) for metric in _metrics(points)]
    rank = partial(_handicapped_score, samples=len(points))
    ranked = [sorted(map(search.best, names), key=rank) for search in searches]
    finalists = sorted((candidate for ranking in ranked for candidate in ranking[:3]), key=rank)
    if not np.isfinite(finalists[0].score):
        raise SingularError("there are too few points to score these kernels")
    best = (
        finalists[0]
        if len(points) <= _WHOLE_UP_TO
        else _polish([c for c in finalists if np.isfinite(c.score)], points, columns)
    )
    power = TRAITS[best.kernel].power
    if power and np.ptp(best.epsilon) == 0:
        # A polyharmonic kernel has no scale, so its epsilon folds into the smoothing.
        best = replace(
            best, epsilon=np.ones(1), smoothing=best.smoothing / best.epsilon[0] ** power
        )
    return best.options()


def tune(
    points: ArrayLike, values: ArrayLike, kernels: Iterable[str] | str | None = None
) -> IncrementalRBF:
    """Fit a model with the kernel, `epsilon` and `smoothing` of least leave-one-out error.

    The choice does not depend on the units of the data. Beyond 400 points the search runs on
    neighbourhoods, but the model returned is a dense fit of all the points.

    Parameters
    ----------
    points : (n, dim) array_like
        Repeated points are merged into their mean.
    values : (n, ...) array_like
    kernels : list of str, optional
        The candidates. The default is eight, from rough to very smooth.

    Returns
    -------
    IncrementalRBF
        Its ``kernel``, ``epsilon`` and ``smoothing`` are the choice, and ``loo_rmse`` the score.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.random((200, 2))
    >>> model = rs.tune(x, np.sin(5 * x[:, 0]) + rng.normal(0, 0.1, 200))
    >>> model.smoothing > 0 and model.loo_rmse < 0.12
    True
    """
    table, data = as_samples(points, values)
    model = IncrementalRBF(
        table.shape[1], duplicates="mean", **choose_options(table, data, kernels)
    )
    model.insert(table, data)
    return model
