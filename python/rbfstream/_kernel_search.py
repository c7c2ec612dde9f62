"""The best epsilon and smoothing for one kernel, from eigendecompositions of small blocks."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ._arguments import Array
from ._kernels import TRAITS, kernel_matrix

WHOLE_UP_TO = 400
_BLOCKS, _BLOCK_SIZE = 4, 200
# Smoothing is tried as these shares of the largest eigenvalue.
_SMOOTHING_SHARES = np.concatenate([[0.0], np.logspace(-12, 1, 53)])


@dataclass(frozen=True)
class Candidate:
    kernel: str
    epsilon: Array
    smoothing: float
    score: float

    def options(self) -> dict[str, Any]:
        uniform = np.ptp(self.epsilon) == 0
        epsilon = float(self.epsilon[0]) if uniform else self.epsilon
        return {"kernel": self.kernel, "epsilon": epsilon, "smoothing": self.smoothing}


def neighbourhood(points: Array, centre: Array, size: int) -> Array:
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


class Search:
    """A search in one metric. Large data are sampled in neighbourhoods, which keeps the spacing
    that epsilon and smoothing depend on."""

    def __init__(self, points: Array, values: Array, metric: Array) -> None:
        placed = (points - points.mean(axis=0)) * metric
        if len(points) <= WHOLE_UP_TO:
            groups, scored = [np.arange(len(points))], len(points)
        else:
            seeds = np.random.default_rng(0).choice(len(points), _BLOCKS, replace=False)
            groups = [neighbourhood(placed, placed[seed], _BLOCK_SIZE) for seed in seeds]
            scored = _BLOCK_SIZE * 3 // 4
        self.metric = metric
        self.blocks = [_Block(points[rows], values[rows], scored) for rows in groups]
        distances = np.sort(-kernel_matrix(placed[groups[0]], placed[groups[0]], "linear"), axis=1)
        self.spacing, self.extent = float(np.median(distances[:, 1])), float(distances.max())

    def score(self, kernel: str, length: float) -> Candidate:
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
        return Candidate(kernel, epsilon, float(smoothings[best]), float(np.sqrt(squares[best])))

    def best(self, kernel: str) -> Candidate:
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
