"""Delays between channels, from the lag that they give to every source.

If channel c is sampled τ_c later, then to first order Im S = ω (T R - R T), with
T = diag(τ) and R = Re S. The fit is the τ that leaves the least whitened imaginary part.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import null_space

from ..linalg import Array, regularize

_N_ROUNDS = 10
_REG = 0.02
_DAMPING = 3e-3
_SETTLED, _TOO_SHORT = 1e-5, 2e-4  # seconds


class DelayFit(NamedTuple):
    """The delays in seconds, with a mean of zero, and the evidence for them.

    ``explained`` is the share of the lag beyond chance that they remove, and ``ratio``
    is what they remove over what as many free numbers would remove from noise, in
    the lower or the upper bands, whichever is less. ``agreement`` correlates the delays
    that those two halves point to. ``excess`` is the lag beyond chance, in standard errors.
    """

    delays: Array
    explained: float
    ratio: float
    excess: float
    agreement: float


def fit_delays(z: Array, freqs: Array, removed: Array, copies: Array) -> DelayFit:
    """Fit (n_bands, n_bins, n_segments, n_channels) coefficients at (n_bands, n_bins) Hz.

    The segments are independent. ``removed`` has, as rows, the directions that were
    taken out of the delayed channels, such as the common mode. ``copies`` is (n_bands, k,
    n_channels, n_channels): times the delays, it gives further directions to leave out.
    """
    omega = 2 * np.pi * freqs
    csd = z.mT @ z.conj()
    scale = 1 / np.sqrt(np.einsum("bfcc->c", csd.real))
    csd, z = csd * np.outer(scale, scale), z * scale
    n_bands, n_channels = len(z), z.shape[-1]
    order = 3 if n_channels >= 32 else 1
    parts = (slice(n_bands // 2), slice(n_bands // 2, None))
    delays = np.zeros(n_channels)
    for k in range(_N_ROUNDS):
        # The first estimates are too rough to say where the removed directions return.
        lost = np.vstack([removed, returning(removed, delays, order * (k > 1))])
        basis = null_space(_unit_rows(lost * scale), rcond=1e-6)
        if copies.size and k > 0:
            late = copies @ delays * scale @ basis
            basis = basis @ np.linalg.svd(late)[2][:, late.shape[1] :].mT
        matrix, right = _normal_equations(_turn(csd, omega, delays), omega, basis)
        if k == 0:  # later rounds would share what both halves have fitted
            halves = [_solve(matrix[part], right[part]) for part in parts]
        delays = delays + (step := _solve(matrix, right))
        if k > 1 and np.abs(step).max() < _SETTLED:
            break
        if k == 0 and np.ptp(delays) < _TOO_SHORT:
            return DelayFit(delays, 0.0, 0.0, 0.0, 0.0)
    aligned = z * np.exp(-1j * omega[..., None, None] * delays)
    (before, chance), (after, chance_after) = _lag(z, basis), _lag(aligned, basis)
    gone = (before - chance) - (after - chance_after)
    # The imaginary parts have about n_bands · n² / 2 free numbers, and the fit has n.
    by_chance = 2 * chance / (n_bands * n_channels)
    explained = np.sum(gone - by_chance) / max(np.sum(before - chance), gone.sum(), 1e-300)
    spread = 2 * np.linalg.norm(chance) / n_channels
    return DelayFit(
        delays,
        float(np.clip(explained, 0, 1)),
        float(min(gone[part].sum() / by_chance[part].sum() for part in parts)),
        float(np.sum(before - chance) / spread),
        float(np.vecdot(*_unit_rows(np.array(halves)))),
    )


def returning(removed: Array, delays: Array, order: int) -> Array:
    """Return, as rows, where directions that were removed come back after aligning.

    What was subtracted along a is then along e^(-iωT) a, whose series is T a, T² a, ...
    """
    powers = (delays - delays.mean()) ** np.arange(1, order + 1)[:, None]
    return (powers[:, None] * removed).reshape(-1, len(delays))


def align(data: Array, delays: Array) -> Array:
    """Move (..., n_channels, n_times) signals that were sampled ``delays`` samples late.

    Less the line between its ends, a signal continues smoothly as its own mirror image.
    So the Fourier shift needs no padding, and an offset or a ramp does not ring.
    """
    n_times = data.shape[-1]
    slope = (data[..., -1:] - data[..., :1]) / (n_times - 1)
    line = data[..., :1] + slope * np.arange(n_times)
    rest = data - line
    mirrored = np.concatenate([rest, -rest[..., -2:0:-1]], axis=-1)
    turn = np.exp(-2j * np.pi * fft.rfftfreq(2 * n_times - 2) * delays[:, None])
    moved = fft.irfft(fft.rfft(mirrored) * turn)[..., :n_times]
    return moved + line - slope * delays[:, None]


def _turn(csd: Array, omega: Array, delays: Array) -> Array:
    """Align each bin's cross-spectrum, and sum the bins of each band."""
    phase = np.exp(-1j * omega[..., None] * delays)
    return np.sum(csd * phase[..., None] * phase[..., None, :].conj(), axis=1)


def _normal_equations(csd: Array, omega: Array, basis: Array) -> tuple[Array, Array]:
    """Return each band's least-squares equations for a further step of the delays."""
    whitener = _whitener(csd.real, basis)
    inverse = whitener @ whitener.mT
    mixed = inverse @ csd.real
    center = omega.mean(axis=1)[:, None]
    matrix = center[..., None] ** 2 * (inverse * (csd.real @ mixed) - mixed * mixed.mT)
    return matrix, center * np.einsum("bij,bji->bi", inverse @ csd.imag, mixed)


def _solve(matrices: Array, rights: Array) -> Array:
    matrix, size = matrices.sum(axis=0), matrices.shape[-1]
    # A common delay is free, so the constant sets the mean to zero. The diagonal damps
    # steps in directions that the data do not determine.
    gauge = np.trace(matrix) / size * (1 / size + _DAMPING * np.eye(size))
    return np.linalg.solve(matrix + gauge, rights.sum(axis=0))


def _whitener(real: Array, basis: Array) -> Array:
    lower = np.linalg.cholesky(regularize(basis.mT @ real @ basis, _REG))
    return basis @ np.linalg.inv(lower).mT


def _lag(z: Array, basis: Array) -> tuple[Array, Array]:
    """Return each band's |W|², and its part by chance: the segments' own squares."""
    flat = z.reshape(len(z), -1, z.shape[-1])
    csd = flat.mT @ flat.conj()
    whitener = _whitener(csd.real, basis)
    a, b = (
        (np.ascontiguousarray(part) @ whitener).reshape(*z.shape[:3], -1).swapaxes(1, 2)
        for part in (flat.real, flat.imag)
    )
    cross = a @ b.mT
    chance = 2 * np.sum((a @ a.mT) * (b @ b.mT) - cross * cross.mT, axis=(1, 2, 3))
    return np.sum((whitener.mT @ csd.imag @ whitener) ** 2, axis=(1, 2)), chance


def _unit_rows(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
