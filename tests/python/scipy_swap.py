"""A pytest plugin that puts our class in place of SciPy's before SciPy's tests import it."""

import scipy.interpolate._rbfinterp

import rbfstream

scipy_class = scipy.interpolate._rbfinterp.RBFInterpolator
scipy.interpolate._rbfinterp.RBFInterpolator = rbfstream.RBFInterpolator
try:
    from scipy._lib._array_api import xp_capabilities_table
except ImportError:
    pass
else:
    # SciPy's test decorators look the class up here.
    xp_capabilities_table[rbfstream.RBFInterpolator] = xp_capabilities_table.get(scipy_class)
