"""The strength and phase of links between pairs of signals, and how sure they are.

A link's coupling is its corrected imaginary coherency (Ewald 3.21), which is a sum of one
share for each independent unit of the data. Reversing a unit in time changes the sign of
its share and nothing else. That gives both the bias and an exact test.

Arrays of ``products`` have a first axis of 4: the two powers, then Re S and Im S.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ..linalg import Array
from .p_values import jackknife_error, p_value
from .resampling import flipped_sums


def products(first: Array, second: Array) -> Array:
    """Stack the powers of two signals, and their real and imaginary cross-spectrum."""
    cross = first * second.conj()
    return np.array([np.abs(first) ** 2, np.abs(second) ** 2, cross.real, cross.imag])


def read_ends(z: Array, filters: Array) -> Array:
    """Take (..., n_dims) coefficients through filters, to (..., n_links, 2)."""
    flat = z @ filters.reshape(-1, z.shape[-1]).T
    return flat.reshape(*z.shape[:-1], len(filters), 2)


def pair_products(z: Array, filters: Array) -> Array:
    """Return the (4, n_freqs, n_rows, n_links) products of the links' ends."""
    ends = read_ends(z, filters)
    return products(ends[..., 0], ends[..., 1]).sum(axis=3)


def sum_by(values: Array, numbers: Array, axis: int) -> Array:
    """Sum the entries along an axis that have the same number, in the numbers' order."""
    order = np.argsort(numbers, kind="stable")
    starts = np.unique(numbers[order], return_index=True)[1]
    return np.add.reduceat(values.take(order, axis), starts, axis)


def lag_scale(sums: Array) -> Array:
    """Return the denominator of 3.21; infinite for signals that are copies."""
    rest = sums[0] * sums[1] - sums[2] ** 2
    return np.sqrt(np.where(rest > 1e-12 * sums[0] * sums[1], rest, np.inf))


def coupling(sums: Array) -> Array:
    """Return the signed corrected imaginary coherency of summed ``products``."""
    return sums[3] / lag_scale(sums)


def shares(units: Array) -> Array:
    """Split the coupling of (4, n_units, ...) products among the units."""
    return units[3] / lag_scale(units.sum(axis=1))


def unbiased_square(total: Array, squares: Array, n_units: int) -> Array:
    """Square a sum of shares without their own ``squares``: 0 on average by chance."""
    return (total**2 - squares) * n_units / (n_units - 1)


def to_strength(square: Array) -> Array:
    """Take an unbiased square to the scale from 0 to 1."""
    return np.sqrt(np.clip(square, 0, 1))


def scale_shares(parts: Array) -> Array:
    """Scale (n_units, ...) shares so that their sum has variance 1 under random signs."""
    size = np.linalg.norm(parts, axis=0)
    return parts / np.where(size > 0, size, 1)


class TestedStrengths(NamedTuple):
    """Unbiased squares, their p-values, and the strength that each needs to pass."""

    square: Array
    p_values: Array
    floor: Array


def reversal_test(parts: Array, flips: Array, alpha: float) -> TestedStrengths:
    """Test (n_units, ...) shares against the largest of each row of ``flips``."""
    squares = np.sum(parts**2, axis=0)
    scaled = scale_shares(parts).reshape(len(parts), -1)
    null = np.concatenate(
        [
            np.abs(flipped_sums(rows, scaled)).max(axis=1, initial=0)
            for rows in np.array_split(flips, 1 + len(flips) * scaled.shape[1] // 2**22)
        ]
    )
    p_values = p_value(np.abs(scaled.sum(axis=0)), null).reshape(squares.shape)
    # The null value that a sum must exceed for (r + 1) / (B + 1) ≤ alpha.
    critical = np.sort(null)[-int(alpha * (len(null) + 1) + 1e-9)]
    return TestedStrengths(
        unbiased_square(parts.sum(axis=0), squares, len(parts)),
        p_values,
        to_strength(unbiased_square(critical * np.sqrt(squares), squares, len(parts))),
    )


def intervals(units: Array, alpha: float) -> tuple[Array, Array]:
    """Return jackknife intervals of strength and phase, each as (..., 2)."""
    total = units.sum(axis=1)
    rest = total[:, None] - units
    reach = stats.t.isf(alpha / 2, units.shape[1] - 1) * np.array([-1, 1])
    # On Fisher's scale the interval stays below 1. Phases are taken around the total's.
    whole, each = (np.arctanh(coupling(sums) * (1 - 1e-12)) for sums in (total, rest))
    strength = np.tanh(np.abs(whole)[..., None] + jackknife_error(each)[..., None] * reach)
    cross = total[2] + 1j * total[3]
    turns = np.angle((rest[2] + 1j * rest[3]) * cross.conj())
    spread = np.clip(jackknife_error(turns)[..., None] * reach, -np.pi, np.pi)
    return np.maximum(strength, 0), np.angle(cross)[..., None] + spread


def all_strengths(z: Array) -> Array:
    """Return the strength of all pairs, for (n_units, size, n_signals) coefficients."""
    flat = z.reshape(-1, z.shape[-1])
    csd = flat.T @ flat.conj()
    squares = np.zeros(csd.shape)
    for part in np.array_split(z, 1 + len(z) * csd.size // 2**20):
        half = part.imag.mT @ part.real
        squares += np.sum((half - half.mT) ** 2, axis=0)
    power = np.diag(csd).real
    scale = lag_scale(np.array(np.broadcast_arrays(power[:, None], power, csd.real)))
    return to_strength(unbiased_square(csd.imag, squares, len(z)) / scale**2)
