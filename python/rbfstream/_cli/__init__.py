"""The ``rbfstream`` command."""

import os
import sys
import warnings
from collections.abc import Sequence

from .messages import say
from .parser import parse_arguments


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. A user's mistake gives a message and a status, not a traceback."""
    arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            arguments.run(arguments)
    except BrokenPipeError:
        # The reader has what it wants. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    except MemoryError:
        say("error: out of memory")
        return 1
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 1
    except (ValueError, ImportError) as error:
        say(f"error: {error}")
        return 1
    return 0
