"""The samples of a table, row by row."""

import argparse
import io
import itertools
import math
import re
import sys
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from .._arguments import Array
from .columns import ROLES, USUAL_NAMES, choose_columns, describe
from .layout import Layout, detect_layout, is_comment, split_fields
from .messages import say
from .numerals import NumberReader, is_missing, readings
from .text import Line, read_lines

_HEAD_LINES = 200
_LONGEST_PREAMBLE = 2000
_LONGEST_QUOTE = 100
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)
_MARKER = re.compile(r"-9{3,}(\.9+)?|-999\.25|-1e\+(21|30|38)")


def model_options(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in ("kernel", "epsilon", "smoothing")}
    return {name: value for name, value in given.items() if value is not None}


def _looks_like_marker(value: float) -> bool:
    return value <= -999 and _MARKER.fullmatch(f"{value:.12g}") is not None


def _join_quoted(lines: Iterator[Line]) -> Iterator[Line]:
    """A quoted field may hold line breaks."""
    unclosed = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
    for number, line in lines:
        for _ in range(_LONGEST_QUOTE):
            if line.count('"') % 2 == 0 or is_comment(line) or not unclosed.search(line):
                break
            line += " " + next(lines, (0, ""))[1]
        else:
            raise ValueError(f"line {number}: a quote is never closed")
        yield number, line


class Table:
    """Iterates over (x, y, value) in constant memory, without waiting for rows it does not need."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments = arguments
        self.names = list(ROLES)
        self._markers = {
            value for text in arguments.nodata for value in list(readings(text).values())[:1]
        }

    def _read_head(self, lines: Iterator[Line], at_hand: int) -> tuple[list[Line], Layout]:
        given = (getattr(self._arguments, role) or "" for role in ROLES)
        wanted = {name.casefold() for name in given if name and not name.isdecimal()}.union(
            *USUAL_NAMES.values()
        )
        head = list(itertools.islice(lines, min(at_hand, _HEAD_LINES)))
        while (layout := detect_layout(head, wanted)) is None:
            more = list(itertools.islice(lines, max(1, len(head) // 20)))
            if not more or len(head) > _LONGEST_PREAMBLE:
                seen = f"; line {head[-1][0]} is {head[-1][1][:80]!r}" if head else "; it is empty"
                raise ValueError(
                    f"the table has no row with three numbers (x, y and a value){seen}"
                )
            head += more
        return head, layout

    def __iter__(self) -> Iterator[tuple[float, float, float]]:
        path = self._arguments.table
        with open(
            sys.stdin.fileno() if path == "-" else path,
            "rb",
            buffering=1 << 16,
            closefd=path != "-",
        ) as source:
            lines, at_hand = read_lines(cast(io.BufferedReader, source))
            lines = _join_quoted(lines)
            head, layout = self._read_head(lines, at_hand)
            given = {role: getattr(self._arguments, role) for role in ROLES}
            columns = choose_columns(layout, given)
            if layout.names:
                self.names = [
                    layout.names[k] or role for k, role in zip(columns, ROLES, strict=True)
                ]
            if None in given.values():
                say(
                    "using "
                    + ", ".join(
                        f"{describe(layout, k)} as {role}"
                        for k, role in zip(columns, ROLES, strict=True)
                    )
                )
            data = head[layout.first_row :]
            evidence = [
                field
                for _, line in data
                if not is_comment(line)
                for k, field in enumerate(split_fields(line, layout.delimiter))
                if k in layout.numeric
            ]
            numbers = NumberReader(self._arguments.decimal, evidence)
            yield from self._samples(itertools.chain(data, lines), layout, columns, numbers)

    def _samples(
        self, lines: Iterator[Line], layout: Layout, columns: list[int], numbers: NumberReader
    ) -> Iterator[tuple[float, float, float]]:
        used, skipped, first_skipped = 0, 0, 0
        for number, line in lines:
            fields = split_fields(line, layout.delimiter)
            if is_comment(line) or not any(fields) or fields == layout.names:
                continue
            if any(map(_SUMMARY.fullmatch, fields)):
                say(f"skipped line {number}, which sums up other rows: {line.strip()[:60]!r}")
                continue
            try:
                self._check_width(fields, layout, columns)
                x, y, value = (
                    self._read(fields[k] if k < len(fields) else "", layout, numbers)
                    for k in columns
                )
            except ValueError as error:
                raise ValueError(f"line {number}: {error}") from None
            if math.isnan(x) or math.isnan(y) or math.isnan(value):
                skipped, first_skipped = skipped + 1, first_skipped or number
            else:
                used += 1
                yield x, y, value
        if skipped:
            say(
                f"skipped {skipped} row{'s' * (skipped > 1)} with missing values (the first is "
                f"line {first_skipped})"
            )
        if not used:
            raise ValueError("the table has no complete row")

    @staticmethod
    def _check_width(fields: list[str], layout: Layout, columns: list[int]) -> None:
        """A row of another width may have shifted columns, which must not pass for values."""
        if len(fields) == layout.width:
            return
        too_many = any(fields[layout.width :])
        # With a delimiter, a row that stops before its value simply lacks it.
        lacks_value = layout.delimiter != " " and len(fields) <= max(columns)
        if too_many or (len(fields) <= max(layout.numeric) and not lacks_value):
            raise ValueError(f"expected {layout.width} fields, found {len(fields)}")

    def _read(self, text: str, layout: Layout, numbers: NumberReader) -> float:
        if text in self._arguments.nodata or is_missing(text):
            return math.nan
        value = numbers.read(text)
        # In GSLIB files such a number is missing by convention.
        return (
            math.nan
            if value in self._markers or (layout.is_gslib and _looks_like_marker(value))
            else value
        )

    def suspects_marker(self, value: float, next_lowest: float) -> bool:
        """True for a value like -9999 that lies far below the others, unless --nodata was given."""
        return not self._arguments.nodata and _looks_like_marker(value) and next_lowest > value / 2

    def read_all(self) -> tuple[Array, Array]:
        rows = np.fromiter(self, np.dtype((float, 3)))
        for name, column in zip(self.names, rows.T, strict=True):
            lowest = column.min()
            if self.suspects_marker(lowest, column[column > lowest].min(initial=np.inf)):
                raise ValueError(
                    f"{lowest:.12g} in {name!r} looks like a mark for missing values; give "
                    "--nodata "
                    f"{lowest:.12g} to skip it, or --nodata nan to keep it"
                )
        return rows[:, :2].copy(), rows[:, 2].copy()
