"""Evaluation of any model over a Dask array, which ``hasattr(x, "dask")`` tells."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from . import _core
from ._arguments import Array
from ._extras import import_extra


def _dask_array() -> Any:
    return import_extra("dask.array", "dask")


def as_dask(array: Any) -> Any:
    """With known chunk sizes, which may take a pass over the array."""
    if not hasattr(array, "dask"):
        array = _core.without_masks(array)
        array = np.asarray(array) if hasattr(array, "iloc") else array
    array = _dask_array().asarray(array)
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def as_queries(x: Any, dim: int, name: str) -> Any:
    """``(..., dim)``, with each point in one chunk."""
    x = as_dask(x)
    if dim == 1 and (x.ndim <= 1 or x.shape[-1] != 1):
        x = x[..., None]
    if x.ndim == 0 or x.shape[-1] != dim:
        raise ValueError(f"`{name}` must have shape (..., {dim}), got {x.shape}")
    return x.rechunk({x.ndim - 1: -1})


def assemble(queries: Any, empty: Array, make_block: Callable[[int, tuple[int, ...]], Any]) -> Any:
    """One block for each of the queries', with values like those of `empty`.

    ``make_block(number, leading shape)`` gives a block as a delayed value.
    """
    value_shape = empty.shape[1:]
    results = np.empty(queries.numblocks[:-1] + (1,) * len(value_shape), object)
    for number, leading in enumerate(product(*queries.chunks[:-1])):
        meta = np.empty((0,) * results.ndim, empty.dtype)
        block = _dask_array().from_delayed(
            make_block(number, leading), leading + value_shape, meta=meta
        )
        results[np.unravel_index(number, results.shape)] = block
    return _dask_array().block(results.tolist())


def _call(model: Any, block: Array, gradient: bool) -> Array:
    results = (model.gradient if gradient else model)(block.reshape(-1, block.shape[-1]))
    return results.reshape(*block.shape[:-1], *results.shape[1:])


def evaluate_lazily(model: Any, x: Any, dim: int, gradient: bool = False) -> Any:
    """What a model does with a Dask array. Later updates of the model do not change the result."""
    queries = as_queries(x, dim, "x")
    empty = _call(model, np.empty((0, dim)), gradient)
    delayed = import_extra("dask", "dask").delayed
    snapshot = delayed(model.copy() if hasattr(model, "copy") else model, traverse=False)
    blocks = queries.to_delayed().ravel()
    return assemble(
        queries, empty, lambda number, _: delayed(_call)(snapshot, blocks[number], gradient)
    )
