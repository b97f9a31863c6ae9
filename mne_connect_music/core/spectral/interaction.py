"""How much each voxel is coupled to the whole head, and how loud it is.

With W the imaginary cross-spectrum whitened by the real one, and Q an orthonormal basis of
a voxel's whitened lead field, |Qᵀ W|² is the MIM (Ewald 3.16) between the voxel and all
sensors. W is a sum of one share for each independent unit of the data. A share's product
with itself is the bias, so those products are left out, as in a U-statistic.
"""

import numpy as np

from ..linalg import Array
from ..localize.subspace import roots
from ..localize.voxels import orthonormalize
from .spectra import cross_spectrum, triangle

_POWER_REG = 0.05  # the usual 5%, which is about a lambda2 for an SNR of 4
_MOST_UNITS = 64  # their 2016 pairs give the scatter by chance well enough


def map_interaction(z: Array, gain: Array, reg: float) -> tuple[Array, float, float]:
    """Return each voxel's MIM with the whole head, the GIM, and the GIM's s.d. by chance.

    ``z`` is (n_units, size, n_dims), and ``gain`` is (n_ori, n_voxels, n_dims).
    """
    whitener = roots(cross_spectrum(z).real, reg)[1]
    z = triangle(z @ whitener)
    whole = cross_spectrum(z).imag
    # A share is Uᵀ V, with U = [Im z; Re z] and V = [Re z; -Im z], and is never formed.
    u, v = np.hstack([z.imag, z.real]), np.hstack([z.real, -z.imag])
    own = np.tensordot(u, v @ v.mT @ u, ([0, 1], [0, 1]))
    # Only n (n - 1) of the n² products of shares are left, which the factor makes up.
    products = (whole @ whole.T - own) * len(z) / (len(z) - 1)
    return _project(products, gain @ whitener), float(np.trace(products) / 2), _chance(u, v)


def map_power(real: Array, gain: Array) -> Array:
    """Return the power of each voxel, standardised as by sLORETA.

    The filters do not depend on the data, so the amount of data does not move the mean, as
    it would move a beamformer's. The unit is that of a squared dipole moment.
    """
    fields = gain.reshape(-1, gain.shape[-1])
    whitener = roots(fields.T @ fields / gain.shape[1], _POWER_REG)[1]
    return _project(whitener @ real @ whitener, gain @ whitener) / gain.shape[-1]


def _chance(u: Array, v: Array) -> float:
    """Return the GIM's standard deviation when units are reversed in time at random."""
    count, step = len(u), -(-len(u) // _MOST_UNITS)
    shares = (u[::step].mT @ v[::step]).reshape(len(u[::step]), -1)
    between = (shares @ shares.T)[np.triu_indices(len(shares), 1)]
    # The GIM sums n (n - 1) / 2 such products with random signs, times n / (n - 1).
    return float(np.sqrt(np.mean(between**2) * count**3 / (2 * (count - 1))))


def _project(matrix: Array, gain: Array) -> Array:
    """Return tr(Qᵀ matrix Q) for an orthonormal basis Q of each voxel's gain."""
    bases = orthonormalize(gain)
    return np.vecdot(bases @ matrix, bases).sum(axis=0)
