"""Choice of kernel, epsilon and smoothing by leave-one-out error."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Array, as_samples, real_columns
from ._errors import AccuracyWarning, SingularError
from ._incremental import IncrementalRBF
from ._kernel_search import WHOLE_UP_TO, Candidate, Search, neighbourhood
from ._kernels import TRAITS
from ._repeats import merge_repeats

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
_POLISH_SIZE, _POLISH_FITS = 2000, 14


def _handicapped_score(candidate: Candidate, samples: int) -> float:
    """A tuned length scale flatters its own score, so it must win by one standard error."""
    return candidate.score * (1 if TRAITS[candidate.kernel].power else 1 + (2 * samples) ** -0.5)


def _metrics(points: Array) -> list[Array]:
    """Plain distance, and also standardised axes if their units seem to differ."""
    spread = points.std(axis=0)
    spread = np.where(spread > 0, spread, spread.max())
    plain = np.full(len(spread), 1 / spread.max())
    return [plain, 1 / spread] if spread.max() > 2.5 * spread.min() else [plain]


def _polish(finalists: list[Candidate], points: Array, values: Array) -> Candidate:
    """Rescore on many more points than a block holds, and search around the winner."""
    placed = points * finalists[0].epsilon
    rows = neighbourhood(placed, np.median(placed, axis=0), _POLISH_SIZE)

    def rescore(candidate: Candidate) -> Candidate:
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

    searches = [Search(points, columns, metric) for metric in _metrics(points)]
    rank = partial(_handicapped_score, samples=len(points))
    ranked = [sorted(map(search.best, names), key=rank) for search in searches]
    finalists = sorted((candidate for ranking in ranked for candidate in ranking[:3]), key=rank)
    if not np.isfinite(finalists[0].score):
        raise SingularError("there are too few points to score these kernels")
    best = (
        finalists[0]
        if len(points) <= WHOLE_UP_TO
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
