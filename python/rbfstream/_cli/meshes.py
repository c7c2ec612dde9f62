"""``rbfstream surface``."""

import argparse
from pathlib import Path

import numpy as np

from .._arguments import Array
from .._extras import import_extra
from .._surface import reconstruct_surface
from .messages import on_terminal, say
from .output import replacing

FORMATS = (".ply",)
_PROPERTIES = ("x", "y", "z", "nx", "ny", "nz")


def _read_cloud(path: str) -> tuple[Array, Array]:
    plyfile = import_extra("plyfile", "surface")
    try:
        vertices = plyfile.PlyData.read(path)["vertex"].data
    except (plyfile.PlyParseError, KeyError, ValueError) as error:
        raise ValueError(f"{path}: cannot be read as a PLY file of vertices ({error})") from None
    if missing := [name for name in _PROPERTIES if name not in vertices.dtype.names]:
        raise ValueError(f"{path}: the vertices lack {', '.join(missing)}; points need normals")
    table = np.column_stack([vertices[name] for name in _PROPERTIES]).astype(np.float64)
    return table[:, :3], table[:, 3:]


def _write_mesh(path: Path, vertices: Array, faces: Array) -> None:
    plyfile = import_extra("plyfile", "surface")
    # Doubles, because survey coordinates do not fit in floats.
    vertex = np.ascontiguousarray(vertices).view([(name, "f8") for name in "xyz"]).ravel()
    face = np.empty(len(faces), [("vertex_indices", "i4", (3,))])
    face["vertex_indices"] = faces
    plyfile.PlyData(
        [plyfile.PlyElement.describe(vertex, "vertex"), plyfile.PlyElement.describe(face, "face")]
    ).write(str(path))


def run(arguments: argparse.Namespace) -> None:
    with replacing(arguments.output, FORMATS) as path:
        vertices, faces = reconstruct_surface(
            *_read_cloud(arguments.cloud), arguments.resolution, progress=on_terminal()
        )
        _write_mesh(path, vertices, faces)
    say(f"wrote {arguments.output}: {len(vertices)} vertices, {len(faces)} faces")
