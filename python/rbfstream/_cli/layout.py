"""How a table is laid out: its delimiter, its header and where its data start."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from .numerals import is_missing, is_number
from .text import Line

# In order of preference. A space stands for any run of white space.
_DELIMITERS = "\t;|, "
_COMMENT = re.compile(r'\s*"?(#(?!N/A)|//|%|!)+\s*')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_GLUED = re.compile(r"[-+\d.eE]+[,;|\s][-+\d.eE,;|\s]*")
_TRAILING_COMMENT = re.compile(r"\s+(#\s|//).*")


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split_fields(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        line = _TRAILING_COMMENT.sub("", line) if "#" in line or "//" in line else line
        return (
            line.split() if delimiter == " " else [field.strip() for field in line.split(delimiter)]
        )
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    try:
        return [
            field.strip()
            for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error as error:
        raise ValueError(f"the quotes of a line are broken ({error})") from None


@dataclass(frozen=True)
class Layout:
    delimiter: str
    width: int
    numeric: list[int]  # The columns that hold numbers.
    names: list[str]  # Empty without a header.
    first_row: int  # Where in the head the data start.
    is_gslib: bool = False


def _count_numbers(fields: list[str]) -> int:
    return sum(map(is_number, fields))


def _merit(rows: list[list[str]]) -> tuple[int, int]:
    """Decimal commas split into numbers too, but leave fields of several numbers glued together."""
    fields = [field for row in rows for field in row]
    glued = sum(not is_number(field) and _GLUED.fullmatch(field) is not None for field in fields)
    return len(rows), _count_numbers(fields) - glued


def _gslib_names(head: list[Line]) -> list[Line]:
    """A title, a count of variables, then that many names."""
    for place, (_, line) in enumerate(head[:2]):
        words = line.split()
        if all(word.isdecimal() for word in words[:1]) and all(map(is_number, words)):
            names = head[place + 1 : place + 1 + int(words[0])]
            if len(names) == int(words[0]) > 1 and not any(
                is_number(re.split(r"[\s,;]+", name.strip())[0]) for _, name in names
            ):
                return names
    return []


def _choose_header(preamble: list[Line], delimiter: str, width: int, wanted: set[str]) -> list[str]:
    """Titles and unit rows compete with the header. The line with the wanted names wins."""
    best: list[str] = []
    best_rank: tuple[int, ...] = ()
    for number, line in preamble:
        bare = (
            _COMMENT.sub("", line, count=1)
            if is_comment(line) and line.lstrip()[0] != '"'
            else line
        )
        names = split_fields(bare, delimiter)
        while len(names) > width and not names[-1]:
            names.pop()
        known = sum(name.casefold() in wanted for name in names)
        filled = sum(map(bool, names))
        if known >= 2 and len(names) < width - 1:
            raise ValueError(
                f"line {number}: the header has {len(names)} fields but the rows have {width}; "
                "decimal commas need quotes, or another delimiter"
            )
        if len(names) == width - 1 and known >= 2 and delimiter == " ":
            names = ["", *names]  # R leaves the column of row names unnamed.
        fits = len(names) == width or (len(names) > width and known >= 2 and delimiter != " ")
        rank = (known, not is_comment(line), filled)
        if known >= 2 and not fits and not is_comment(line) and number == preamble[-1][0]:
            raise ValueError(
                f"line {number}: the header has {len(names)} fields but the rows have {width}"
            )
        if (
            fits
            and filled >= 2
            and _count_numbers(names) < filled
            and (known or not is_comment(line))
            and rank > best_rank
        ):
            best, best_rank = names, rank
    return best


def detect_layout(head: list[Line], wanted: set[str]) -> Layout | None:
    """None if the head holds no row of data yet. `wanted` holds likely column names, folded."""
    gslib = _gslib_names(head)
    skipped = head.index(gslib[-1]) + 1 if gslib else 0
    body = [
        (place, line)
        for place, (_, line) in enumerate(head)
        if place >= skipped and not is_comment(line)
    ]
    # Titles come first, so the last lines are the surest to be data.
    sample = [line for _, line in body[-50:]]
    splits = {
        delimiter: [
            fields
            for line in sample
            if _count_numbers(fields := split_fields(line, delimiter)) >= 2
        ]
        for delimiter in _DELIMITERS
    }

    delimiter = max(_DELIMITERS, key=lambda delimiter: _merit(splits[delimiter]))
    rows = splits[delimiter]
    if not any(_count_numbers(row) >= 3 for row in rows):
        return None
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    numeric = [
        k
        for k in range(width)
        if 2 * sum(is_number(row[k]) for row in rows) > sum(not is_missing(row[k]) for row in rows)
    ]

    def is_data(fields: list[str]) -> bool:
        cells = [fields[k] for k in numeric if k < len(fields)]
        numbers = _count_numbers(cells)
        if len(cells) < 2 or sum(field.casefold() in wanted for field in fields) >= 2:
            return False
        return numbers >= 1 and (
            all(is_number(cell) or is_missing(cell) for cell in cells)
            or (len(fields) == width and 2 * numbers > len(cells))
        )

    first_row = next(
        (place for place, line in body if is_data(split_fields(line, delimiter))), None
    )
    if first_row is None:
        return None
    if gslib:
        names = [re.split(r"\s{2,}|\t", name.strip())[0] for _, name in gslib]
    else:
        names = _choose_header(head[:first_row], delimiter, width, wanted)
    return Layout(delimiter, len(names) or width, numeric, names, first_row, bool(gslib))
