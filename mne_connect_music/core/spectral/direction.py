"""Which of two signals leads, from the slope of their phase over frequency.

The phase slope index (Nolte et al. 2008) compares each frequency bin with the next. Under a
Hann window those two share most of their data and their phases hardly differ, so the index
of a narrow rhythm is mostly noise. The pooled slope is the same index with three changes:

- It compares all bins that lie up to 2 Hz apart.
- It weighs each bin by 1 / (1 - |coherency|²), since the phase's variance falls with that.
- It flattens the Hann window, which otherwise leaves half of each epoch unused.

Like the index, it is zero on average for a mixture of independent sources, and does not
depend on a signal's sign. The constants were tuned on links planted in real EEG. There,
Granger causality with time reversal named more drivers of broad-band links, but no more of
narrow rhythms, and was wrong about twice as often.
"""

import numpy as np
from scipy.ndimage import convolve1d

from ..linalg import Array
from ..stats.p_values import jackknife_error
from .coupling import jackknife_coherency

CLEAR_LEAD = 2  # errors beyond which a slope names a leader, as in Nolte et al. (2008)
_STEP_HZ = 2.0  # steps of up to 3 Hz doubled the wrong directions
_FLANK_HZ = 1.0  # a rhythm's flanks have the most leverage on the slope
_LEAST_REACH_HZ = 3.0  # to either side of the band's middle
_MOST_WEIGHT = 20.0  # so that one bin of noise-free data does not decide alone
_FLATTENINGS = 3  # the window then uses 73% of an epoch, where Hann's uses 51%


def pooled_slope(
    z: Array, freqs: Array, units: Array, band: tuple[float, float], *, hann: bool
) -> tuple[Array, Array]:
    """Return the (n, n) pooled phase slope around ``band``, and its jackknife error.

    ``z`` is (n_freqs, n_rows, n_tapers, n), best with 3 Hz to spare on either side of the
    band. ``hann`` says that it holds consecutive bins of a Hann window. The slope is
    positive where the row leads. With a single frequency, both are zero.
    """
    middle = np.mean(band)
    reach = max(band[1] - middle + _FLANK_HZ, _LEAST_REACH_HZ)
    used = np.abs(freqs - middle) <= reach + 1e-6
    z, freqs = (_flatten_window(z) if hann else z)[used], freqs[used]
    c = jackknife_coherency(z, units)
    c /= np.maximum(1 - np.abs(c) ** 2, 1 / _MOST_WEIGHT)
    steps = freqs - freqs[:, None]
    # A bin always meets the next one, also where the bins lie further apart than a step.
    compared = (steps > 0) & (steps <= _STEP_HZ + 1e-6) | np.eye(
        len(freqs), k=1, dtype=bool
    )
    slope = np.sum(c.conj() * np.tensordot(compared.astype(float), c, 1), axis=0).imag
    return slope[0], jackknife_error(slope[1:])


def _flatten_window(z: Array) -> Array:
    """Turn the coefficients of the window sin² into those of 1 - cos⁸.

    That window is sin² (1 + cos² + cos⁴ + cos⁶), and a factor cos² in time is the average
    of neighbouring bins with the weights 1/4, 1/2, 1/4.
    """
    flat = z
    for _ in range(_FLATTENINGS):
        flat = z + convolve1d(flat, [0.25, 0.5, 0.25], axis=0, mode="constant")
    return flat
