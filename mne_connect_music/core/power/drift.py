"""Taking slow changes out of a target and the epochs' covariances, in order of time.

A circular shift is a fair copy only of a stationary series, which a trend or a random
walk is not. What a trend and the target's own past leave unpredicted is.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import orth
from scipy.ndimage import gaussian_filter1d

from ..linalg import Array

_DEGREE = 3  # a straight line misses a learning curve
_EPOCHS_PER_DEGREE = 15
_SMOOTHING = 1 / 12  # of the session: the width over which the target's spread is measured


class Prewhitening(NamedTuple):
    """A whitening filter, with the trends that go before and after it as columns."""

    trends: Array
    taps: Array
    late_trends: Array

    @classmethod
    def fit(cls, z: Array, clock: Array) -> "Prewhitening":
        """Model a target whose epochs are at the times ``clock``."""
        count = len(z)
        place = 2 * (clock - clock[0]) / (np.ptp(clock) or 1) - 1
        degree = trend_degree(count)
        # Where there are pauses, a trend over trials is not one over time.
        design = np.column_stack([np.vander(place, degree + 1), np.linspace(-1, 1, count)])
        trends, order = orth(design, 1e-6), autoregression_order(count)
        lagged = sliding_window_view(z - trends @ (trends.T @ z), order + 1)
        taps = np.append(-np.linalg.lstsq(lagged[:, :-1], lagged[:, -1])[0], 1)
        return cls(trends, taps, orth(design[order:], 1e-6))

    def apply(self, series: Array) -> Array:
        """Return what is unpredicted along axis 0, which loses its first few epochs."""
        flat = series.reshape(len(series), -1)
        flat = flat - self.trends @ (self.trends.T @ flat)
        filtered = sliding_window_view(flat, len(self.taps), axis=0) @ self.taps
        return self.detrend(filtered).reshape(-1, *series.shape[1:])

    def detrend(self, columns: Array) -> Array:
        """Take the trends out of filtered series."""
        return columns - self.late_trends @ (self.late_trends.T @ columns)


def trend_degree(n_epochs: int) -> int:
    """Return a degree that leaves most of a short session's variance to the test."""
    return int(np.clip(n_epochs // _EPOCHS_PER_DEGREE, 1, _DEGREE))


def autoregression_order(n_epochs: int) -> int:
    """Return an order that grows with the data: a walk under noise needs more than 2."""
    return max(1, int(np.cbrt(n_epochs) + 1e-9) - 1)


def level_spread(values: Array) -> Array:
    """Divide by the running spread, which falls with practice for a reaction time."""
    squares = values**2
    running = gaussian_filter1d(squares, _SMOOTHING * len(values))
    # The floor keeps a stretch with hardly any change from being blown up.
    return values / np.sqrt(running + 0.05 * squares.mean())
