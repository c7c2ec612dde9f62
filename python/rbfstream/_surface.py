"""Surfaces from oriented points."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Array, Ids, as_integer, as_real, require_finite
from ._extras import import_extra
from ._local import LocalRBF
from ._progress import progress_bar
from ._repeats import group_repeats

_MAX_RESOLUTION = 1024


def _checked_cloud(points: ArrayLike, normals: ArrayLike) -> tuple[Array, Array]:
    cloud, directions = as_real(points, "points"), as_real(normals, "normals")
    if cloud.ndim != 2 or cloud.shape[1] != 3 or directions.shape != cloud.shape:
        raise ValueError(
            f"`points` and `normals` must both have shape (n, 3), got {cloud.shape} and "
            f"{directions.shape}"
        )
    require_finite(cloud, "points")
    require_finite(directions, "normals")
    if len(cloud) < 4 or not np.ptp(cloud, axis=0).any():
        raise ValueError("`points` must hold at least 4 points that do not all coincide")
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    if not lengths.all():
        raise ValueError(f"`normals` has zero length in row {np.argmin(lengths)}")
    return cloud, directions / lengths


def _constraints(cloud: Array, normals: Array, tree: Any, spacing: Array) -> tuple[Array, Array]:
    """Zeros on the surface, and signed distances off it.

    An offset is halved until its own point is nearly the nearest, so that it cannot cross a thin
    part or a narrow gap. One that never gets there is left out.
    """
    points, values = [cloud], [np.zeros(len(cloud))]
    for sign in (1.0, -1.0):
        rows, offsets = np.arange(len(cloud)), spacing / 3
        for _ in range(5):
            moved = cloud[rows] + sign * offsets[:, None] * normals[rows]
            clear = tree.query(moved)[0] >= 0.9 * offsets
            points.append(moved[clear])
            values.append(sign * offsets[clear])
            rows, offsets = rows[~clear], offsets[~clear] / 2
    return np.concatenate(points), np.concatenate(values)


def _supported_part(vertices: Array, faces: Ids, cloud: Array, reach: Array) -> tuple[Array, Ids]:
    """Drop the connected pieces that no points vouch for."""
    sparse = import_extra("scipy.sparse", "surface")
    starts, ends = faces[:, :2].ravel(), faces[:, 1:].ravel()
    edges = sparse.coo_matrix((np.ones(len(starts), bool), (starts, ends)), (len(vertices),) * 2)
    pieces, piece_of = import_extra("scipy.sparse.csgraph", "surface").connected_components(
        edges, directed=False
    )
    distances, nearest = import_extra("scipy.spatial", "surface").cKDTree(vertices).query(cloud)
    votes = np.bincount(piece_of[nearest[distances <= reach]], minlength=pieces)
    kept = (votes >= min(10, votes.max()))[piece_of]
    return vertices[kept], (np.cumsum(kept) - 1)[faces[kept[faces[:, 0]]]]


def reconstruct_surface(
    points: ArrayLike, normals: ArrayLike, resolution: int = 128, *, progress: bool = False
) -> tuple[Array, Ids]:
    """Mesh a closed surface through oriented points. Needs the ``surface`` extra.

    A `LocalRBF` is fitted to be zero at the points and the signed distance a little way along
    their normals. Its zero set is meshed by marching cubes.

    Parameters
    ----------
    points, normals : (n, 3) array_like
        The normals must all point outwards, or all inwards.
    resolution : int
        The number of grid cells along the longest side. Parts thinner than a cell are lost.
    progress : bool
        Show a bar on standard error.

    Returns
    -------
    vertices : (v, 3) ndarray
    faces : (f, 3) ndarray
        Counter-clockwise seen from outside.
    """
    cloud, directions = _checked_cloud(points, normals)
    if not 4 <= as_integer(resolution, "resolution") <= _MAX_RESOLUTION:
        raise ValueError(f"`resolution` must be from 4 to {_MAX_RESOLUTION}, got {resolution}")
    measure = import_extra("skimage.measure", "surface")

    # From here on, the unit of length is one cell.
    corner = cloud.min(axis=0)
    cell = np.ptp(cloud, axis=0).max() / resolution
    cloud = (cloud - corner) / cell
    # The grid cannot show finer detail than one point in each half cell.
    distinct, _ = group_repeats(np.floor(2 * cloud))
    cloud, directions = cloud[distinct], directions[distinct]

    tree = import_extra("scipy.spatial", "surface").cKDTree(cloud)
    spacing = tree.query(cloud, min(7, len(cloud)))[0][:, 1:].mean(axis=1)
    model = LocalRBF(3, duplicates="mean")
    model.insert(*_constraints(cloud, directions, tree, spacing), progress=progress)

    margin = int(np.ceil(2.5 + min(np.median(spacing), resolution / 4)))
    axes = [np.arange(-margin, np.ceil(extent) + margin + 1) + 0.37 for extent in cloud.max(axis=0)]
    field = np.empty([len(axis) for axis in axes], np.float32)
    with progress_bar("meshing", "slices", progress, len(field)) as bar:
        for first in range(0, len(field), 8):
            slab = np.stack(
                np.meshgrid(axes[0][first : first + 8], *axes[1:], indexing="ij"), axis=-1
            )
            field[first : first + 8] = model(slab)
            bar.update(len(slab))
    border = np.ones(field.shape, bool)
    border[1:-1, 1:-1, 1:-1] = False
    if np.mean(field[border] < 0) > 0.75:
        field = -field
    # An outside border closes the mesh, and no vertex may fall on a node, where faces degenerate.
    field[border] = np.abs(field[border])
    field = np.copysign(np.maximum(np.abs(field), 1e-3), field)
    if field.min() > 0:
        raise ValueError("no surface was found; raise `resolution`, and check that `normals` agree")

    vertices, faces, _, _ = measure.marching_cubes(field, 0.0)
    vertices, faces = _supported_part(
        vertices.astype(np.float64) + axes[0][0],
        faces.astype(np.int64),
        cloud,
        np.maximum(spacing, 1.5),
    )
    return corner + cell * vertices, faces
