"""What the models of samples that come and go have in common."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Array, Ids, choose
from ._lazy import evaluate_lazily
from ._model import Model
from ._names import by_name, is_plain, names_of


def duplicates_policy(duplicates: str | None) -> _core.Duplicates:
    return choose(_core.Duplicates, "auto" if duplicates is None else duplicates, "duplicates")


class SampleModel(Model):
    _core: _core.SampleModel

    def __call__(self, x: ArrayLike) -> Any:
        """Evaluate the model.

        Parameters
        ----------
        x : (..., dim) array_like
            A query with NaN or infinity gives NaN. A Dask array gives a lazy result. On a CUDA
            device, a float64 CuPy or PyTorch array gives a result that stays there.

        Returns
        -------
        ndarray of shape ``(...) + value_shape``
        """
        if type(x) is not np.ndarray and hasattr(x := self._match(x, "x"), "dask"):
            return evaluate_lazily(self, x, self.dim)
        return self._core.evaluate(x, False)

    def gradient(self, x: ArrayLike) -> Any:
        """The analytic gradient at `x`, shaped ``(...) + value_shape + (dim,)``."""
        if type(x) is not np.ndarray and hasattr(x := self._match(x, "x"), "dask"):
            return evaluate_lazily(self, x, self.dim, gradient=True)
        return self._core.evaluate(x, True)

    def remove(self, ids: ArrayLike) -> None:
        """Remove one sample or many. An unknown id is a `KeyError`, and then none is removed."""
        self._core.remove(ids)

    def set_values(self, values: ArrayLike, ids: ArrayLike | None = None) -> None:
        """Give samples new values: those with `ids`, or all in the order of ``model.ids``."""
        if not is_plain(values):
            values = by_name(values, self._core.column_names()[1], "values")
        self._core.set_values(values, ids)

    def _insert(self, points: Any, values: Any, *more: Any) -> Any:
        """Match the columns to the model's names. The first that it is given become those."""
        if is_plain(points) and is_plain(values):
            return self._core.insert(points, values, *more)
        known = self._core.column_names()
        points, values = by_name(points, known[0], "points"), by_name(values, known[1], "values")
        ids = self._core.insert(points, values, *more)
        single = isinstance(ids, int)
        names = (known[0] or names_of(points, single), known[1] or names_of(values, single))
        if names != known:
            self._core.set_column_names(*names)
        return ids

    def __len__(self) -> int:
        return self._core.size()

    @property
    def ids(self) -> Ids:
        """The ids of the samples, oldest first."""
        return self._core.ids()

    @property
    def points(self) -> Array:
        """A copy of the points, oldest first."""
        return self._core.points()

    @property
    def values(self) -> Array:
        """A copy of the values, oldest first."""
        return self._core.values()

    @property
    def dim(self) -> int:
        """The number of coordinates of a point."""
        return self._core.dim()

    @property
    def kernel(self) -> str:
        """The kernel's name."""
        return self._core.options().kernel

    @property
    def epsilon(self) -> float | Array:
        """The shape parameter: one number, or one per axis."""
        epsilon = self._core.options().epsilon
        return epsilon[0] if len(epsilon) == 1 else np.array(epsilon)

    @property
    def degree(self) -> int:
        """The degree of the polynomial tail; -1 for none."""
        return self._core.options().degree

    @property
    def smoothing(self) -> float:
        """The smoothing that the model was made with."""
        return self._core.options().smoothing

    @property
    def window(self) -> int | None:
        """The most samples that the model keeps."""
        return self._core.options().window

    def _describe(self) -> dict[str, Any]:
        options = self._core.options()
        settings = {"dim": self.dim, "kernel": self.kernel}
        if options.epsilon != [1.0]:
            settings["epsilon"] = np.asarray(self.epsilon).tolist()
        settings["degree"] = self.degree
        optional = {"smoothing": self.smoothing, "window": self.window}
        return settings | {name: value for name, value in optional.items() if value}

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._describe().items())
        count = len(self)
        return f"<{type(self).__name__}({settings}), {count} point{'s' * (count != 1)}>"
