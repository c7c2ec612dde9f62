"""``rbfstream thin``."""

import argparse

import numpy as np

from .._incremental import IncrementalRBF
from .._repeats import merge_repeats
from .._selection import select_points
from .messages import on_terminal, say
from .output import replacing, write_csv
from .table import Table, model_options

FORMATS = (".csv",)
# Removing from a fit of everything is the better, and building up from nothing scales further.
_REMOVE_UP_TO = 5000


def run(arguments: argparse.Namespace) -> None:
    options = model_options(arguments)
    model = IncrementalRBF(2, duplicates="mean", **options)
    with replacing(arguments.output, FORMATS) as path:
        table = Table(arguments)
        all_points, all_values = table.read_all()
        points, values = merge_repeats(all_points, all_values)
        if len(points) <= _REMOVE_UP_TO:
            model.insert(points, values)
            model.thin(arguments.keep, arguments.max_error)
        else:
            rows = np.sort(
                select_points(
                    points,
                    values,
                    arguments.keep,
                    arguments.max_error,
                    progress=on_terminal(),
                    **options,
                )
            )
            model.insert(points[rows], values[rows])
        write_csv(path, table.names, [np.column_stack([model.points, model.values])])
        errors = np.abs(model(all_points) - all_values)
    say(
        f"kept {len(model)} of {len(all_points)} samples; largest error {errors.max():.6g}, RMSE "
        f"{np.sqrt(np.mean(errors**2)):.6g}"
    )
    if len(points) < len(all_points):
        say(
            "repeated positions were merged into their mean first; --max-error applies to the means"
        )
