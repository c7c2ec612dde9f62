"""Interpolation over Dask arrays. Needs the ``dask`` extra."""

from typing import Any

import numpy as np

from ._arguments import Array, Ids, as_integer, as_real, as_values, require_finite
from ._extras import import_extra
from ._lazy import as_dask, as_queries, assemble
from ._local import LocalRBF
from ._names import by_name, names_of
from ._tiling import Tiling, assign_points, assign_targets, plan_tiles

_delayed = import_extra("dask", "dask").delayed

__all__ = ["interpolate"]

_SAMPLE_PER_TILE = 2000


def _sample(points: Array, share: float, seed: int) -> Array:
    table = as_real(points, "points")
    require_finite(table, "points")
    count = min(len(table), int(np.ceil(share * len(table))))
    return table[np.random.default_rng(seed).choice(len(table), count, replace=False)]


def _plan(samples: list[Array], tiles: int, metric: Array) -> Tiling:
    return plan_tiles(np.concatenate(samples), tiles, metric)


def _split_points(
    tiling: Tiling, points: Array, values: Array, tiles: int
) -> list[tuple[Array, Array]]:
    points, values = as_real(points, "points"), as_values(values, "values")
    assigned = assign_points(tiling, points, np.arange(len(points)))
    rows = [assigned.get(tile, np.arange(0)) for tile in range(tiles)]
    return [(points[inside], values[inside]) for inside in rows]


def _fit_tile(pieces: list[tuple[Array, Array]], options: dict[str, Any]) -> LocalRBF:
    points, values = (np.concatenate(side) for side in zip(*pieces, strict=True))
    model = LocalRBF(points.shape[1], **options)
    model.insert(points, values)
    return model


def _split_targets(tiling: Tiling, block: Array, tiles: int) -> list[tuple[Ids, Array, Array]]:
    targets = as_real(block, "targets").reshape(-1, block.shape[-1])
    assigned = assign_targets(tiling, targets, np.arange(len(targets)), np.ones(len(targets)))
    shares = [assigned.get(tile, (np.arange(0), np.ones(0))) for tile in range(tiles)]
    return [(rows, weights, targets[rows]) for rows, weights in shares]


def _evaluate_tile(
    pieces: list[tuple[Array, Array]],
    options: dict[str, Any],
    shares: list[tuple[Ids, Array, Array]],
) -> list[tuple[Ids, Array] | None]:
    """Fit and evaluate in one task, so that no model travels and each is freed at once."""
    if not any(len(rows) for rows, _, _ in shares):
        return [None] * len(shares)
    model = _fit_tile(pieces, options)
    return [(rows, (model(targets).T * weights).T) for rows, weights, targets in shares]


def _blend(parts: list[tuple[Ids, Array] | None], leading: tuple[int, ...], empty: Array) -> Array:
    total = np.zeros((int(np.prod(leading)), *empty.shape[1:]), empty.dtype)
    for rows, weighted in filter(None, parts):
        total[rows] += weighted
    return total.reshape(*leading, *empty.shape[1:])


def interpolate(
    points: Any, values: Any, targets: Any, *, tile_size: int = 250_000, **options: Any
) -> Any:
    """Interpolate more points than one machine holds.

    The points, in any order, are dealt into overlapping tiles of about equal population. Each tile
    is a `LocalRBF`, and neighbouring tiles are blended smoothly. No task sees more than one chunk
    or one tile, and nothing is computed until the result is.

    Parameters
    ----------
    points : (n, dim) dask array
    values : (n, ...) dask array
    targets : (..., dim) dask array
    tile_size : int
        The points in a tile, before its halo. Each takes about 400 bytes of a worker's memory.
    **options
        For `LocalRBF`, except `window`.

    Returns
    -------
    dask array of shape ``(...) + value_shape``
    """
    targets = by_name(targets, names_of(points), "targets")
    points, values = as_dask(points), as_dask(values)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or values.shape[:1] != points.shape[:1] or len(points) == 0:
        raise ValueError(
            f"`points` must be (n, dim) and `values` (n, ...) with n > 0, got {points.shape} and "
            f"{values.shape}"
        )
    if "window" in options or as_integer(tile_size, "tile_size") < 1:
        raise ValueError("`tile_size` must be positive, and `window` has no meaning here")
    count, dim = points.shape
    metric = np.asarray(LocalRBF(dim, **options).epsilon)
    queries = as_queries(targets, dim, "targets")
    points = points.rechunk({1: -1})
    values = values.rechunk((points.chunks[0], *values.shape[1:]))
    empty = as_values(np.empty((0, *values.shape[1:]), values.dtype), "values")

    tiles = -(-count // int(tile_size))
    point_chunks, value_chunks = points.to_delayed().ravel(), values.to_delayed().ravel()
    share = min(_SAMPLE_PER_TILE * tiles / count, 0.1)
    tiling = _delayed(_plan)(
        [_delayed(_sample)(chunk, share, k) for k, chunk in enumerate(point_chunks)], tiles, metric
    )
    dealt = [
        _delayed(_split_points)(tiling, *pair, tiles)
        for pair in zip(point_chunks, value_chunks, strict=True)
    ]
    asked = [
        _delayed(_split_targets)(tiling, block, tiles) for block in queries.to_delayed().ravel()
    ]
    answers = [
        _delayed(_evaluate_tile)(
            [chunk[tile] for chunk in dealt], options, [block[tile] for block in asked]
        )
        for tile in range(tiles)
    ]

    def blend_block(number: int, leading: tuple[int, ...]) -> Any:
        return _delayed(_blend)([answer[number] for answer in answers], leading, empty)

    return assemble(queries, empty, blend_block)
