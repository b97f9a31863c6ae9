"""Giving channels one filter in place of different ones."""

import numpy as np
from scipy import fft

from ..linalg import Array
from ..localize.subspace import roots
from ..spectral.spectra import cross_spectrum, taper_transform
from .artefacts import level
from .delays import turn_phases

# A header gives the cutoff and not the design. Amplifiers use Butterworth filters of
# these orders, and 0 stands for a digital filter with no phase.
_ORDERS = {"high-pass": (0, 1, 2, 4), "low-pass": (0, 1, 2, 3, 4)}
_BAND = (5.0, 45.0)  # above the blinks, which have lags of their own, and below the mains
_N_BANDS, _MOST_EPOCHS = 8, 300


def equalize(data: Array, sfreq: float, cutoffs: Array, kind: str, order: int) -> Array:
    """Give (..., n_channels, n_times) signals the narrowest of their channels' filters."""
    freqs = fft.rfftfreq(2 * data.shape[-1] - 2, 1 / sfreq)
    return turn_phases(data, _to_narrowest(freqs, cutoffs, kind, order))


def likeliest_order(
    data: Array, rows: Array, sfreq: float, cutoffs: Array, kind: str
) -> int:
    """Return the order of filter whose correction leaves the least whitened lag."""
    some = data[:: -(-len(data) // _MOST_EPOCHS), rows, : round(2 * sfreq)]
    some = some[np.isfinite(some).all(axis=(1, 2))]
    freqs = fft.rfftfreq(some.shape[-1], 1 / sfreq)
    bins = np.flatnonzero((freqs >= _BAND[0]) & (freqs <= _BAND[1]))
    if not (len(bins) and some.any()):
        return 1
    z = taper_transform(np.hanning(some.shape[-1])[None], bins)(some)[:, :, 0]
    lags = np.zeros(len(_ORDERS[kind]))
    for band in np.array_split(np.arange(len(bins)), min(_N_BANDS, len(bins))):
        even = level(z[band])
        for k, order in enumerate(_ORDERS[kind]):
            turn = np.exp(
                1j * np.angle(_to_narrowest(freqs[bins[band]], cutoffs, kind, order))
            )
            csd = cross_spectrum(even * turn.T[:, None])
            whitener = roots(csd.real, 0.02)[1]
            lags[k] += np.sum((whitener @ csd.imag @ whitener) ** 2)
    return _ORDERS[kind][lags.argmin()]


def _to_narrowest(freqs: Array, cutoffs: Array, kind: str, order: int) -> Array:
    """Return (n_channels, n_freqs): the narrowest filter's response over each one's own."""
    from scipy.signal import buttap

    # In terms of a low-pass at 1, whose response is Π 1 / (s - pole). No filter is s = 0.
    wave = 1j * np.maximum(freqs, 1e-6)
    if kind == "high-pass":
        s = cutoffs[:, None] / wave
    else:
        s = wave / np.where(cutoffs > 0, cutoffs, np.inf)[:, None]
    inverse = np.prod(s[..., None] - buttap(order)[1], axis=-1)
    return inverse / inverse[np.abs(s[:, -1]).argmax()]
