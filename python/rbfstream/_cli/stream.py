"""``rbfstream stream``."""

import argparse
import math
import sys

from .._incremental import IncrementalRBF
from .._progress import progress_bar
from .messages import on_terminal, say
from .table import Table, model_options


def run(arguments: argparse.Namespace) -> None:
    model = IncrementalRBF(2, window=arguments.window, **model_options(arguments))
    table = Table(arguments)
    count, squares, lowest = 0, 0.0, math.inf
    with progress_bar("streaming", "rows", on_terminal() and not sys.stdout.isatty()) as bar:
        for x, y, value in table:
            if count == 0:
                print(f"x,y,value,{'estimate' if arguments.at else 'prediction'}")
            if value < lowest:
                if table.suspects_marker(value, lowest):
                    say(
                        f"warning: {value:.12g} looks like a mark for missing values, but is used; "
                        "see --nodata"
                    )
                lowest = value
            result = model([x, y]) if count and not arguments.at else math.nan
            model.insert([x, y], value)
            if arguments.at:
                result = model(arguments.at)
            elif count:
                squares += (result - value) ** 2
            print(f"{x!r},{y!r},{value!r},{float(result)!r}", flush=True)
            count += 1
            bar.update()
    scored = count > 1 and not arguments.at
    say(
        f"{count} samples"
        + (f"; prediction RMSE {math.sqrt(squares / (count - 1)):.6g}" if scored else "")
    )
