"""The package's own errors and warnings."""

import numpy as np


class SingularError(np.linalg.LinAlgError):
    """The linear system has no usable solution."""


class DeviceError(RuntimeError):
    """The CUDA device is missing or has failed."""


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for, or far slower. The message says what to do."""
