"""Named columns are matched by name, and not by position."""

from collections.abc import Sequence
from typing import Any

import numpy as np

#: Arguments of these types have no names.
PLAIN = frozenset({np.ndarray, np.float64, float, int})


def names_of(table: Any, rows_too: bool = False) -> list[str]:
    """The columns' names, if all are distinct text. With `rows_too`, a Series is one row."""
    if hasattr(table, "columns"):
        labels = list(table.columns)
    else:
        labels = list(table.index) if rows_too and hasattr(table, "iloc") else []
    named = all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels)
    return labels if named else []


def is_plain(table: Any) -> bool:
    """A quick test that it has no names, for tight loops."""
    if type(table) in (list, tuple):
        return not table or is_plain(table[0])
    return type(table) in PLAIN


def by_name(table: Any, names: Sequence[str], argument: str) -> Any:
    """`table` with the columns `names`, in that order. With none of them, it goes by position."""
    if not names or is_plain(table):
        return table
    if isinstance(table, list | tuple):
        return [by_name(row, names, argument) for row in table]
    given = list(table.columns) if hasattr(table, "columns") else names_of(table, rows_too=True)
    if all(name in given for name in names):
        return table if given == list(names) else table[list(names)]
    if any(name in names and names.index(name) != k for k, name in enumerate(given)):
        raise ValueError(f"`{argument}` has the columns {given}, but the model's are {list(names)}")
    return table
