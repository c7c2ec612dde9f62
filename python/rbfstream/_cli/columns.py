"""Which columns of a table hold x, y and the value."""

import re

from .layout import Layout

ROLES = ("x", "y", "value")
USUAL_NAMES = {
    "x": ("x", "easting", "east", "lon", "long", "longitude"),
    "y": ("y", "northing", "north", "lat", "latitude"),
    "value": ("value", "z"),
}


def _matches(layout: Layout, name: str) -> list[int]:
    """By exact name, else in any letter case, else without a unit, as in "X m" or "x (km)"."""
    spellings = (
        (name, layout.names),
        (name.casefold(), [other.casefold() for other in layout.names]),
        (name.casefold(), [re.split(r"[\s(\[]", other.casefold())[0] for other in layout.names]),
    )
    for wanted, names in spellings:
        if found := [k for k, other in enumerate(names) if other == wanted]:
            return found
    return []


def describe(layout: Layout, column: int) -> str:
    return (
        repr(layout.names[column])
        if layout.names and layout.names[column]
        else f"column {column + 1}"
    )


def _listing(layout: Layout) -> str:
    if layout.names:
        return "the columns are " + ", ".join(map(repr, layout.names))
    return f"the table has {layout.width} columns and no header"


def _named_column(layout: Layout, role: str, given: str) -> int:
    found = _matches(layout, given.strip())
    if len(found) > 1:
        raise ValueError(
            f"--{role} {given}: columns {found[0] + 1} and {found[1] + 1} both have that name; "
            "give a number"
        )
    if found:
        return found[0]
    if given.isdecimal() and 1 <= int(given) <= layout.width:
        return int(given) - 1
    raise ValueError(
        f"--{role} {given}: there is no such column (numbers count from 1); {_listing(layout)}"
    )


def choose_columns(layout: Layout, given: dict[str, str | None]) -> list[int]:
    chosen = {
        role: _named_column(layout, role, name) for role, name in given.items() if name is not None
    }
    if len(set(chosen.values())) < len(chosen):
        raise ValueError("--x, --y and --value must name different columns")

    def free() -> list[int]:
        return [k for k in layout.numeric if k not in chosen.values()]

    for role in ROLES:
        for name in USUAL_NAMES[role]:
            if role not in chosen and (found := [k for k in _matches(layout, name) if k in free()]):
                chosen[role] = _named_column(layout, role, name) if len(found) > 1 else found[0]
    open_roles = [role for role in ROLES if role not in chosen]
    candidates = free()
    if open_roles == ["value"]:
        candidates = [k for k in candidates if k > chosen["y"]] or candidates
    guessable = len(candidates) == len(open_roles) or open_roles == ["value"] or not layout.names
    if open_roles and (len(candidates) < len(open_roles) or not guessable):
        options = ", ".join(f"--{role}" for role in open_roles)
        raise ValueError(f"cannot tell which columns to use; give {options}; {_listing(layout)}")
    chosen.update(zip(open_roles, candidates, strict=False))
    return [chosen[role] for role in ROLES]
