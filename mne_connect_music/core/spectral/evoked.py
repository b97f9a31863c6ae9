"""Removing a response that is locked to the event from wavelet coefficients."""

import numpy as np

from ..linalg import Array

_CLEAR = 12.0  # the mean's power over its variance, which chance passes once in 1e5


def remove_evoked(z: Array) -> tuple[Array, bool]:
    """Clean (n_epochs, n_signals, ...) coefficients, and say if there was a response.

    A response whose size or latency varies leaves some of itself in each epoch after the
    mean is subtracted, with all its lags. So where it is clear, its shapes are projected
    out too. All signals get the same projection, which therefore makes no lag of its own.
    """
    evoked = z.mean(axis=0)
    rest = z - evoked
    variance = np.mean(np.abs(rest) ** 2, axis=0) / (len(z) - 1)
    limit = (len(z) - 1) * np.expm1(_CLEAR / (len(z) - 1))  # the variance is an estimate
    clear = np.any(np.abs(evoked) ** 2 > limit * variance, axis=0)
    if not clear.any():
        return rest, False
    shapes = evoked[:, clear]
    part = rest[..., clear]
    rest[..., clear] = part - part @ np.linalg.pinv(shapes, rtol=1e-6) @ shapes
    return rest, True
