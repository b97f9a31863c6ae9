"""Log band power as a scikit-learn estimator (Grosse-Wentrup 2014)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._checks import check_band, check_range
from .._docs import fill_doc
from .._parallel import split
from ..adapters.sensors.signals import Signals
from ..core.linalg import Array
from ..core.power.bandpower import spectrum
from .estimator import EpochsEstimator

Bands = Mapping[str, tuple[float, float]] | ArrayLike | None
BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}


class LogBandPower(TransformerMixin, EpochsEstimator):
    """The natural logarithm of each signal's power in frequency bands.

    ``X`` is Epochs or an array of shape (n_epochs, n_signals, n_times). The power is
    the integral of a periodogram with a Hann window, with both edges included. An
    epoch's offset and linear drift do not count.

    Parameters
    ----------
    sfreq : float | None
        The sampling rate in Hz, which an array needs.
    bands : dict | list of tuple | tuple | None
        The bands as (fmin, fmax) in Hz, with or without names. ``None`` takes those of
        delta (1-4), theta (4-8), alpha (8-13), beta (13-30) and gamma (30-45) that the
        epochs' length and sampling rate allow.

    Attributes
    ----------
    bands_ : dict
        The bands in use.
    sfreq_ : float
        The sampling rate.
    info_ : instance of Info | None
        The channels in use: the good brain sensors of Epochs.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((20, 3, 200))
    >>> LogBandPower(100.0, [(8, 13), (13, 30)]).fit_transform(X).shape
    (20, 6)
    """

    def __init__(self, sfreq: float | None = None, bands: Bands = None) -> None:
        self.sfreq = sfreq
        self.bands = bands

    def _fit(self, X: Signals, y: ArrayLike | None) -> None:
        n_times = self._read_training(X, None).shape[-1]
        if self.sfreq is None and self.info_ is None:
            raise ValueError("An array has no sampling rate. Pass sfreq to LogBandPower.")
        sfreq = self._sfreq_of(X) if self.sfreq is None else self.sfreq
        self.sfreq_ = check_range("sfreq", sfreq, 1e-6)
        self._check_rate(X)
        if self.bands is None:
            self.bands_ = {
                name: (low, high)
                for name, (low, high) in BANDS.items()
                if low < self.sfreq_ / 2 and self._bins(low, high, n_times).any()
            }
        else:
            self.bands_ = _name_bands(self.bands)
            for band in self.bands_.values():
                check_band(self.info_ or mne.create_info(1, self.sfreq_), *band)
        self._weights(n_times)

    @fill_doc
    def transform(self, X: Signals) -> Array:
        """Compute the features.

        {takes_epochs}
        features : array, shape (n_epochs, n_signals * n_bands)
            All bands of the first signal, then of the second, and so on. A flat signal
            gets the logarithm of the smallest float.
        """
        data = self._read(X)
        self._check_rate(X)
        weights = self._weights(data.shape[-1])
        batches = split(len(data), max(1, 2**20 // data[0].size))
        power = np.concatenate(
            [spectrum(data[k], self.sfreq_, self._detrends)[1] @ weights for k in batches]
        )
        return np.log(np.maximum(power, np.finfo(float).tiny)).reshape(len(data), -1)

    def get_feature_names_out(
        self, input_features: Sequence[str] | Array | None = None
    ) -> Array:
        """Name the features, as in ``'C3 alpha'``.

        Parameters
        ----------
        input_features : list of str | None
            The signals' names. ``None`` takes the channels' names, or numbers.

        Returns
        -------
        names : array of str
            The names, in the order of ``transform``.
        """
        check_is_fitted(self, "bands_")
        if input_features is None:
            input_features = self._rows if self.info_ is None else self.info_["ch_names"]
        names = [f"{signal} {band}" for signal in input_features for band in self.bands_]
        return np.array(names, object)

    def _check_rate(self, X: Signals) -> None:
        found = self._sfreq_of(X)
        if found is not None and not np.isclose(found, self.sfreq_):
            raise ValueError(
                f"The epochs are sampled at {found:g} Hz, and LogBandPower expects "
                f"{self.sfreq_:g} Hz. Resample them, or change sfreq."
            )

    def _bins(self, low: float, high: float, n_times: int) -> Array:
        freqs = np.fft.rfftfreq(n_times, 1 / self.sfreq_)
        return (freqs >= low - 1e-9) & (freqs <= high + 1e-9)

    def _weights(self, n_times: int) -> Array:
        """Return the (freqs, bands) matrix that integrates a spectrum."""
        bins = np.array([self._bins(*band, n_times) for band in self.bands_.values()])
        step = self.sfreq_ / n_times
        if not len(bins) or not bins.any(axis=1).all():
            raise ValueError(
                f"Epochs of {1 / step:g} s have frequencies {step:g} Hz apart, and a "
                "band holds none of them. Widen the bands, or use longer epochs."
            )
        return bins.T * step


def _name_bands(bands: Bands) -> dict[str, tuple[float, float]]:
    try:
        values = [*bands.values()] if isinstance(bands, Mapping) else bands
        pairs = [
            (low, high) for low, high in np.atleast_2d(np.array(values, float)).tolist()
        ]
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"bands must hold (fmin, fmax) pairs in Hz, got {bands!r}."
        ) from error
    names = (
        bands
        if isinstance(bands, Mapping)
        else [f"{low:g}-{high:g} Hz" for low, high in pairs]
    )
    return dict(zip(names, pairs, strict=True))
