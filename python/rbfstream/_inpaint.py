"""Filling of damaged pixels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Array
from ._core import without_masks
from ._incremental import IncrementalRBF
from ._local import LocalRBF

# Known pixels farther than this from any damage have no say, and are left out.
_REACH = 5
# One global fit bridges a wide hole better than patches do, while it is affordable.
_DENSE_UP_TO = 4000
_TRIAL_PIXELS = 15_000
_TAUT = {"kernel": "multiquadric", "epsilon": 2.0, "degree": 1}


def _near(mask: Array, reach: int) -> Array:
    grown = mask.copy()
    for _ in range(reach):
        for view in (grown, grown.T):
            view[1:] |= view[:-1]
            view[:-1] |= view[1:]
    return grown


def _better_kernel(pixels: Array, values: Array) -> dict[str, Any]:
    """A thin plate for a smooth image or a tauter kernel for a noisy one, by trial on blocks."""
    blocks = (pixels // 32).astype(np.int64) @ [10007, 1]
    sampled = blocks % (1 + len(pixels) // _TRIAL_PIXELS) == 0
    held_out = sampled & (np.random.default_rng(0).random(len(pixels)) < 0.15)
    if held_out.sum() < 200:
        return {}

    def error(options: dict[str, Any]) -> float:
        model = LocalRBF(2, **options)
        model.insert(pixels[sampled & ~held_out], values[sampled & ~held_out])
        return float(np.mean((model(pixels[held_out]) - values[held_out]) ** 2))

    return min(({}, _TAUT), key=error)


def inpaint(image: ArrayLike, mask: ArrayLike, *, progress: bool = False, **options: Any) -> Array:
    """Fill the pixels where `mask` is true, from the known pixels around them.

    Known pixels stay exactly as they are, and whatever lies under the mask is ignored. Filled
    values stay within the range of the known ones.

    Parameters
    ----------
    image : (height, width) or (height, width, channels) array_like
        Integer or floating point.
    mask : (height, width) array_like
        True, or not zero, where the image is damaged.
    progress : bool
        Show a bar on standard error.
    **options
        For `LocalRBF`, with distances in pixels. Without any, scattered damage gets a kernel
        chosen by trial.

    Returns
    -------
    ndarray
        Of the shape and dtype of `image`.

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(4), 10 * np.arange(4)).astype(np.uint8)
    >>> damaged = np.where(ramp == 21, 0, ramp)
    >>> int(rs.inpaint(damaged, ramp == 21)[1, 2])
    21
    """
    pixel_values, damaged = np.asarray(without_masks(image)), np.asarray(without_masks(mask))
    restored = np.array(image, order="C")
    if restored.ndim not in (2, 3) or restored.dtype.kind not in "buif":
        raise ValueError(
            f"`image` must be real and (height, width[, channels]), got {restored.dtype} "
            f"{restored.shape}"
        )
    if damaged.shape != restored.shape[:2] or damaged.dtype.kind not in "buif":
        raise ValueError(
            f"`mask` must be boolean with shape {restored.shape[:2]}, got {damaged.dtype} "
            f"{damaged.shape}"
        )
    if np.isnan(damaged).any():
        raise ValueError("`mask` has masked or NaN entries; each pixel must be true or false")
    damaged = damaged.astype(bool)
    if damaged.all():
        raise ValueError("`mask` covers the whole image, so there is nothing to fill it from")
    bad = ~np.isfinite(pixel_values).reshape(*damaged.shape, -1).all(axis=2) & ~damaged
    # With nothing to fill, NaN may stay, but a plain array would show what lay under a mask.
    if not damaged.any() and np.array_equal(pixel_values, restored, equal_nan=True):
        return restored
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise ValueError(
            f"`image` has NaN, infinity or a masked entry outside `mask`, in row {row}, "
            f"column {column}; add such pixels to `mask`"
        )

    used = _near(damaged, _REACH) & ~damaged
    known = restored[used].astype(np.float64)
    # The half puts pixels inside the model's cells and not on their borders.
    pixels = np.argwhere(used) + 0.5
    # The trial predicts single pixels, so it speaks only for scattered damage.
    if not options and _near(~damaged, 1)[damaged].mean() > 0.9:
        options = _better_kernel(pixels, known)
    model: IncrementalRBF | LocalRBF
    if len(pixels) <= _DENSE_UP_TO:
        model = IncrementalRBF(2, **options)
        model.insert(pixels, known)
    else:
        model = LocalRBF(2, **options)
        model.insert(pixels, known, progress=progress)
    filled = np.clip(model(np.argwhere(damaged) + 0.5), known.min(axis=0), known.max(axis=0))
    restored[damaged] = filled if restored.dtype.kind == "f" else np.rint(filled)
    return restored
