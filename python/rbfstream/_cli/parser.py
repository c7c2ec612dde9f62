"""The options of each command."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from .._kernels import KERNELS
from .._runtime import build_info
from . import grid, images, meshes, stream, thin

_TABLE_NOTE = """\
A table may use commas, semicolons, tabs or spaces, and have titles, comments or a GSLIB header.
COL is a column's name, in any letter case, or its number counted from 1."""


def _typed(
    convert: Callable[[str], Any], valid: Callable[[Any], bool], expected: str
) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if valid(value := convert(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {expected}, got {text!r}")

    return parse


_count = _typed(int, lambda n: n >= 1, "a positive whole number")
_positive = _typed(float, lambda x: 0 < x < math.inf, "a positive number")
_non_negative = _typed(float, lambda x: 0 <= x < math.inf, "a number that is not negative")
_position = _typed(
    lambda text: [float(part) for part in text.split(",")],
    lambda p: len(p) == 2 and math.isfinite(sum(p)),
    "X,Y",
)
_shape = _typed(
    lambda text: [int(part) for part in re.split("[,x]", text)],
    lambda s: len(s) == 2 and min(s) >= 2,
    "NX,NY, each at least 2",
)


def _add_table_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("table", metavar="TABLE", help="a text table, or - for standard input")
    table = command.add_argument_group("reading the table", _TABLE_NOTE)
    table.add_argument("--x", metavar="COL", help="default: x, lon, longitude or easting")
    table.add_argument("--y", metavar="COL", help="default: y, lat, latitude or northing")
    table.add_argument("--value", metavar="COL", help="default: value or z, else the next numbers")
    table.add_argument(
        "--nodata",
        metavar="V",
        action="append",
        default=[],
        help="marks a missing value; may be repeated",
    )
    table.add_argument(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="'.' or ',', if the table leaves it open",
    )
    model = command.add_argument_group("the model")
    model.add_argument(
        "--kernel", choices=KERNELS, metavar="NAME", help="default: thin_plate_spline"
    )
    model.add_argument("--epsilon", type=_positive, help="one over the kernel's length scale")
    model.add_argument("--smoothing", type=_non_negative, help="default: 0, which interpolates")


def _build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rbfstream",
        description="Radial basis function interpolation of your own files.",
        epilog=(
            "Each command has its own --help. Example: rbfstream grid soundings.csv --spacing 50 "
            "-o depth.tif"
        ),
    )
    parser.add_argument(
        "--version", action="version", version=f"rbfstream {build_info()['version']}"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add_command(
        name: str, run: Callable[[argparse.Namespace], None], summary: str, *examples: str
    ) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=summary,
            description=summary[0].upper() + summary[1:] + ".",
            epilog="examples:\n"
            + "\n".join(f"  rbfstream {name} {example}" for example in examples),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.set_defaults(run=run)
        return command

    def add_output(command: argparse.ArgumentParser, formats: Sequence[str]) -> None:
        command.add_argument(
            "-o", "--output", required=True, metavar="OUT", help=", ".join(formats)
        )

    command = add_command(
        "stream",
        stream.run,
        "predict each sample of a stream before inserting it",
        "wind.csv --x lon --y lat --value temp --window 500",
        "- --at -100,40 < wind.csv",
    )
    _add_table_options(command)
    command.add_argument(
        "--window",
        type=_count,
        default=1000,
        metavar="N",
        help="the samples to keep (default: 1000)",
    )
    command.add_argument(
        "--at", type=_position, metavar="X,Y", help="write the estimate here, after each sample"
    )

    command = add_command(
        "grid",
        grid.run,
        "interpolate a table onto a regular grid",
        "soundings.csv --spacing 500 --crs EPSG:32612 -o depth.tif",
        "rain.txt --value rainfall --shape 300,200 --tune -o rain.png",
    )
    _add_table_options(command)
    size = command.add_mutually_exclusive_group(required=True)
    size.add_argument("--spacing", type=_positive, metavar="S", help="the distance between nodes")
    size.add_argument(
        "--shape", type=_shape, metavar="NX,NY", help="the number of nodes along each axis"
    )
    command.add_argument("--tune", action="store_true", help="choose kernel, epsilon and smoothing")
    command.add_argument("--crs", help="the GeoTIFF's coordinate system, such as EPSG:32612")
    add_output(command, grid.FORMATS)

    command = add_command(
        "thin",
        thin.run,
        "keep only the samples that matter most",
        "terrain.csv --keep 500 -o few.csv",
        "terrain.csv --max-error 2.5 -o few.csv",
    )
    _add_table_options(command)
    goal = command.add_mutually_exclusive_group(required=True)
    goal.add_argument("--keep", type=_count, metavar="N", help="the number of samples to keep")
    goal.add_argument(
        "--max-error", type=_non_negative, metavar="E", help="meet every dropped sample within this"
    )
    add_output(command, thin.FORMATS)

    command = add_command(
        "inpaint",
        images.run,
        "fill the damaged pixels of an image",
        "photo.png scratches.png -o restored.png",
    )
    command.add_argument("image", metavar="IMAGE")
    command.add_argument(
        "mask", metavar="MASK", help="an image of the same size, white where damaged"
    )
    add_output(command, images.FORMATS)

    command = add_command(
        "surface",
        meshes.run,
        "mesh a closed surface through oriented points",
        "scan.ply --resolution 256 -o mesh.ply",
    )
    command.add_argument("cloud", metavar="CLOUD.ply", help="vertices with x, y, z, nx, ny, nz")
    command.add_argument(
        "--resolution",
        type=_count,
        default=128,
        metavar="N",
        help="cells along the longest side (default: 128)",
    )
    add_output(command, meshes.FORMATS)
    return parser


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    # argparse would take a value such as -100,40 or -1e30 for an option.
    joined: list[str] = []
    for word in argv:
        if joined and joined[-1] in ("--at", "--nodata") and re.match(r"-[\d.]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return _build_parser().parse_args(joined)
