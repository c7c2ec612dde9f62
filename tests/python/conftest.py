import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "bench"))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def available():
    """Passes on data that are present, and skips the test for data that are not."""

    def check(data):
        if data is None or (isinstance(data, Path) and not data.exists()):
            pytest.skip("the public data are not on this machine; see RBFSTREAM_DATA")
        return data

    return check
