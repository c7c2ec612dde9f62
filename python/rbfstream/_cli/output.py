"""Output files that appear whole or not at all."""

import csv
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .._arguments import Array


@contextmanager
def replacing(path: str, formats: Sequence[str]) -> Iterator[Path]:
    """A temporary file, with the suffix in lower case, that becomes `path` if all goes well.

    It is made at once, so that a bad path is reported before any long work.
    """
    target = Path(os.path.realpath(path))
    suffix = Path(path).suffix.lower()
    if suffix not in formats:
        raise ValueError(f"{path}: the output's name must end in one of {', '.join(formats)}")
    if target.exists() and not target.is_file():
        raise ValueError(f"{path}: it exists and is not a file")
    temporary = target.with_name(f".rbfstream-{uuid.uuid4().hex[:12]}{suffix}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_csv(path: Path, names: Sequence[str], blocks: Iterable[Array]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        for block in blocks:
            writer.writerows(block.tolist())
