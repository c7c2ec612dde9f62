"""Progress bars, on standard error."""

from typing import Any


def progress_bar(description: str, unit: str, shown: bool, total: int | None = None) -> Any:
    """A tqdm bar, which does nothing unless `shown`."""
    from tqdm import tqdm

    return tqdm(desc=description, unit=f" {unit}", total=total, disable=not shown, leave=False)
