"""Imports of optional dependencies."""

import importlib
from typing import Any


def evaluate_lazily(model: Any, x: Any, dim: int, gradient: bool = False) -> Any:
    """Evaluate over a Dask array, which ``hasattr(x, "dask")`` tells without importing Dask."""
    return importlib.import_module("rbfstream.dask")._evaluate(model, x, dim, gradient)


def import_extra(module: str, extra: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this feature needs {module.partition('.')[0]}; install rbfstream with the "
            f"'{extra}' extra (rbfstream[{extra}])"
        ) from error
