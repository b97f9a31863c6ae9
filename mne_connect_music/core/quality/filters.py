"""Giving channels one filter in place of different ones."""

import numpy as np
from scipy import fft

from ..linalg import Array
from ..localize.subspace import roots
from ..spectral.spectra import cross_spectrum, taper_transform
from .artefacts import level
from .delays import ChannelLags, turn_phases

# A header gives the cutoff and not the design. Amplifiers use Butterworth filters of
# these orders, and 0 stands for a digital filter with no phase.
_ORDERS = {"high-pass": (0, 1, 2, 4), "low-pass": (0, 1, 2, 3, 4)}
# From where a high-pass has most of its phase, to below the mains.
_BAND = (3.0, 45.0)
_N_BANDS, _MOST_EPOCHS = 8, 300
# The share of the lag that two sets of filters must remove. In 68 real recordings they
# remove up to 0.08, and with 1.6 Hz on four channels and 0.16 Hz on the rest 0.1 to 0.8.
_WORTH_A_LOOK, _REMOVED = 0.08, 0.15
_SCALE = 100.0  # Hz²: gives the fit numbers of the size of delays


def find_highpass(z: Array, freqs: Array, removed: Array) -> Array:
    """Return the cutoff in Hz of a high-pass that some channels have and others lack.

    Well above their cutoffs, two high-passes of any design differ in phase by k / f, as
    does one of first order at k Hz from none. That is a delay with 1 / f in place of f,
    so the arguments are those of ``ChannelLags``, for a few bins above 2 Hz. The brain
    has lags there too, but these do not part the channels into two sets.
    """
    lags, none = _in_terms_of_delays(z, freqs, removed), np.zeros(z.shape[-1])
    sets = _two_sets(lags.step(none, 3))
    if lags.advantage(sets, none) < _WORTH_A_LOOK:
        return none
    for _ in range(3):
        sets = lags.refine(_two_sets(lags.step(sets, 2)))
    if lags.advantage(sets, none) < _REMOVED:
        return none
    # The lowest band takes in slower waves, whose phase is larger.
    sets = _in_terms_of_delays(z[1:], freqs[1:], removed).refine(sets)
    # A filter has most of its phase there, and a rhythm higher up has none.
    if _in_terms_of_delays(z[:1], freqs[:1], removed).advantage(sets, none) <= 0:
        return none
    return 2 * np.pi * _SCALE * (sets - sets.min())


def suits_highpass(
    z: Array, freqs: Array, removed: Array, cutoffs: Array, *, strict: bool = False
) -> bool:
    """Tell whether these cutoffs add no lag to other data, or if ``strict`` remove some."""
    sets = cutoffs / (2 * np.pi * _SCALE)
    gain = _in_terms_of_delays(z, freqs, removed).advantage(sets, 0 * sets)
    return gain > (_WORTH_A_LOOK if strict else -_WORTH_A_LOOK)


def _in_terms_of_delays(z: Array, freqs: Array, removed: Array) -> ChannelLags:
    return ChannelLags(z, _SCALE / freqs, removed, np.zeros(0))


def _two_sets(values: Array) -> Array:
    """Replace values by the nearer of two means, which leave the least squares.

    A set has two channels at least: a single one is left out with the returning reference.
    """
    ordered, sizes = np.sort(values), np.arange(2, len(values) - 1)
    sums = np.cumsum(ordered - ordered.mean())[sizes - 1]
    cut = sizes[np.argmax(sums**2 / (sizes * sizes[::-1]))]
    return np.where(values >= ordered[cut], ordered[cut:].mean(), ordered[:cut].mean())


def equalize(data: Array, sfreq: float, cutoffs: Array, kind: str, order: int) -> Array:
    """Give (..., n_channels, n_times) signals the narrowest of their channels' filters."""
    freqs = fft.rfftfreq(2 * data.shape[-1] - 2, 1 / sfreq)
    return turn_phases(data, to_narrowest(freqs, cutoffs, kind, order))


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
    edges = np.searchsorted(freqs[bins], np.geomspace(*_BAND, _N_BANDS + 1)[1:-1])
    for band in filter(len, np.split(np.arange(len(bins)), edges)):
        even = level(z[band])
        for k, order in enumerate(_ORDERS[kind]):
            turn = np.exp(
                1j * np.angle(to_narrowest(freqs[bins[band]], cutoffs, kind, order))
            )
            csd = cross_spectrum(even * turn.T[:, None])
            whitener = roots(csd.real, 0.02)[1]
            lags[k] += np.sum((whitener @ csd.imag @ whitener) ** 2)
    return _ORDERS[kind][lags.argmin()]


def to_narrowest(freqs: Array, cutoffs: Array, kind: str, order: int) -> Array:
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
