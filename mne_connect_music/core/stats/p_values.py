"""P-values and standard errors from resamples."""

import numpy as np
from numpy.typing import ArrayLike

from ..linalg import Array


def p_value(observed: ArrayLike, null: Array) -> Array:
    """Return (r + 1) / (B + 1), where r of the B null values reach the observed one."""
    observed = np.asarray(observed)
    # A resample that repeats the data must count, whatever its rounding.
    reached = null >= observed[..., None] - 1e-9 * np.abs(observed[..., None])
    return (reached.sum(axis=-1) + 1) / (null.shape[-1] + 1)


def jackknife_error(estimates: Array) -> Array:
    """Return the standard error from leave-one-out estimates on axis 0 (Ewald 2.29)."""
    return np.sqrt(len(estimates) - 1) * estimates.std(axis=0)
