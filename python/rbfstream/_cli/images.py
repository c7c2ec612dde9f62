"""``rbfstream inpaint``."""

import argparse
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array
from .._extras import import_extra
from .._inpaint import inpaint
from .messages import on_terminal, say
from .output import replacing

FORMATS = (".png", ".tif", ".tiff", ".npy")


def _read_deep_png(path: str) -> Array:
    png = import_extra("png", "image")
    try:
        width, height, rows, _ = png.Reader(bytes=Path(path).read_bytes()).read()
        return np.array(list(rows), np.uint16).reshape(height, width, -1)
    except (png.Error, zlib.error) as error:
        raise ValueError(str(error)) from None


def _read_with_pillow(path: str) -> Array:
    pillow = import_extra("PIL.Image", "image")
    try:
        with pillow.open(path) as opened:
            image: Any = import_extra("PIL.ImageOps", "image").exif_transpose(opened)
    except (pillow.DecompressionBombError, SyntaxError) as error:
        raise ValueError(str(error)) from None
    if image.mode not in ("L", "LA", "RGB", "RGBA", "F") and not image.mode.startswith("I"):
        image = image.convert(
            "L" if image.mode == "1" else "RGBA" if "transparency" in image.info else "RGB"
        )
    return np.asarray(image)


def _read_image(path: str) -> Array:
    """At full depth: Pillow would quietly reduce 16-bit colour to 8 bits."""
    with open(path, "rb") as file:
        start = file.read(26)
    try:
        if start.startswith(b"\x93NUMPY"):
            image = np.load(path)
        elif start[:4] in (b"II*\0", b"MM\0*"):
            image = import_extra("tifffile", "image").imread(path)
        elif start.startswith(b"\x89PNG") and start[24:25] == b"\x10":
            image = _read_deep_png(path)
        else:
            image = _read_with_pillow(path)
    except (OSError, ValueError, KeyError, EOFError) as error:
        raise ValueError(f"{path}: cannot be read as an image ({error})") from None
    if image.ndim not in (2, 3) or image.size == 0:
        raise ValueError(f"{path}: it is not a single image, but has shape {image.shape}")
    return image[..., 0] if image.shape[2:] == (1,) else image


def _as_mask(image: Array) -> Array:
    """Light marks on a dark or transparent ground. The threshold ignores a lossy format's haze."""
    levels = np.abs(np.nan_to_num(image.astype(float)))
    if image.ndim == 3 and image.shape[2] in (2, 4):
        colour, alpha = levels[..., :-1].max(axis=2), levels[..., -1]
        levels = alpha if np.ptp(alpha) > 0 else colour
    elif image.ndim == 3:
        levels = levels.max(axis=2)
    return levels > levels.max() / 8


def _write_image(path: Path, image: Array) -> None:
    if path.suffix == ".npy":
        np.save(path, image)
    elif path.suffix != ".png":
        import_extra("tifffile", "image").imwrite(
            path, image, photometric="rgb" if image.shape[2:] in ((3,), (4,)) else None
        )
    elif image.dtype == np.uint8:
        import_extra("PIL.Image", "image").fromarray(image).save(path)
    else:
        mode = ("L", "LA", "RGB", "RGBA")[image[0, 0].size - 1]
        import_extra("png", "image").from_array(
            image.reshape(len(image), -1).tolist(), f"{mode};16"
        ).save(path)


def run(arguments: argparse.Namespace) -> None:
    with replacing(arguments.output, FORMATS) as path:
        image, mask = _read_image(arguments.image), _as_mask(_read_image(arguments.mask))
        if path.suffix == ".png" and (
            image.dtype.kind != "u" or image.itemsize > 2 or image[0, 0].size > 4
        ):
            raise ValueError(
                f"PNG cannot hold this {image.dtype} image of shape {image.shape}; write a .tif"
            )
        if mask.shape != image.shape[:2]:
            raise ValueError(
                f"the mask's size is {mask.shape[1]}x{mask.shape[0]}, but the image's is "
                f"{image.shape[1]}x{image.shape[0]}"
            )
        _write_image(path, inpaint(image, mask, progress=on_terminal()))
    say(f"wrote {arguments.output}: filled {mask.sum()} of {mask.size} pixels")
