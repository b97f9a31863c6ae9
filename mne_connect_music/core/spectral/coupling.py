"""Coupling between signals and between groups of signals (Ewald 3.1)."""

from typing import NamedTuple

import numpy as np

from ..linalg import Array, whiten
from ..stats.p_values import jackknife_error
from .spectra import group_rows


def coherency(csd: Array) -> Array:
    """Return the coherency (2.19) of (..., n, n) cross-spectra; 0 without power."""
    power = np.diagonal(csd, axis1=-2, axis2=-1).real
    scale = 1 / np.sqrt(np.where(power > 0, power, np.inf))
    return csd * scale[..., :, None] * scale[..., None, :]


def corrected_imcoh(csd: Array) -> Array:
    """Return the corrected imaginary coherency (3.21); 0 between copies of a signal.

    ``stats.link_strength`` has the same for single links, split among the units.
    """
    c = coherency(csd)
    rest = 1 - c.real**2
    return c.imag / np.sqrt(np.where(rest > 1e-12, rest, np.inf))


def absolute_imag(z: Array) -> Array:
    """Return the denominator of wPLI (3.46), for (n_rows, n_tapers, n) coefficients."""
    total = np.zeros((z.shape[-1],) * 2)
    step = max(1, 2**18 // total.size)  # blocks of 2 MB, so that memory stays flat
    for start in range(0, len(z), step):
        part = z[start : start + step]
        # Im(z zᴴ) of each row, summed over its tapers, as one real product.
        left = np.concatenate([part.imag, -part.real], axis=1)
        right = np.concatenate([part.real, part.imag], axis=1)
        total += np.abs(left.mT @ right).sum(axis=0)
    return total


def jackknife_coherency(z: Array, units: Array) -> Array:
    """Return (n_freqs, 1 + n_units, n, n) coherency: of all units, then without each."""
    grouped = np.array([group_rows(part, units) for part in z])
    each = grouped.mT @ grouped.conj()
    total = each.sum(axis=1, keepdims=True)
    return coherency(np.concatenate([total, total - each], axis=1))


def phase_slope(z: Array, units: Array) -> tuple[Array, Array]:
    """Return the phase slope index of Nolte et al. (2008), and its jackknife error.

    ``z`` is (n_freqs, n_rows, n_tapers, n). The index is positive where the row leads.
    """
    c = jackknife_coherency(z, units)
    index = np.sum(c[:-1].conj() * c[1:], axis=0).imag
    return index[0], jackknife_error(index[1:])


class Groups(NamedTuple):
    """Pairs of groups: ``members`` is (n_groups, size), padded with -1."""

    members: Array
    seeds: Array
    targets: Array


class Whitened(NamedTuple):
    """Each pair's filters that whiten the real part within either group (3.2)."""

    seed: Array
    target: Array
    seed_rank: Array
    target_rank: Array


def block(csd: Array, rows: Array, columns: Array) -> Array:
    """Cut padded blocks out of a cross-spectrum."""
    return np.pad(csd, (0, 1))[rows[:, :, None], columns[:, None, :]]


def whiten_groups(csd: Array, groups: Groups, n_dims: int | None) -> Whitened:
    """Whiten each group, after keeping the ``n_dims`` directions of most lag (3.37)."""
    within = block(csd.real, groups.members, groups.members)
    if n_dims is None or n_dims >= groups.members.shape[1]:
        filters, rank = whiten(within)
        seeds, targets = groups.seeds, groups.targets
        return Whitened(filters[seeds], filters[targets], rank[seeds], rank[targets])
    lagged = block(csd.imag, groups.members[groups.seeds], groups.members[groups.targets])
    left, values, right = np.linalg.svd(lagged)
    # A direction without any lag is padding, or rounding error.
    present = (values > 1e-10 * values[:, :1])[:, None, :n_dims]
    sides = []
    for axes, which in ((left, groups.seeds), (right.mT, groups.targets)):
        axes = axes[..., :n_dims] * present
        filters, rank = whiten(axes.mT @ within[which] @ axes)
        sides.append((axes @ filters, rank))
    return Whitened(sides[0][0], sides[1][0], sides[0][1], sides[1][1])


def between(csd: Array, groups: Groups, white: Whitened) -> Array:
    """Return the whitened block between each pair (3.4 for ``csd.imag``)."""
    rows, columns = groups.members[groups.seeds], groups.members[groups.targets]
    return white.seed.mT @ block(csd, rows, columns) @ white.target


def mim(csd: Array, groups: Groups, white: Whitened) -> Array:
    """Return 3.16, or the GIM (3.17) for a group with itself."""
    total = np.sum(between(csd.imag, groups, white) ** 2, axis=(1, 2))
    return np.where(groups.seeds == groups.targets, total / 2, total)


def mic(
    csd: Array, groups: Groups, white: Whitened, n_components: int
) -> tuple[Array, Array, Array]:
    """Return 3.14 as (n_pairs, k), and filters and patterns as (2, n_pairs, k, size)."""
    lagged = between(csd.imag, groups, white)
    # One group's best directions (3.12), and the other's that go with them (3.9).
    right = np.linalg.eigh(lagged.mT @ lagged)[1][..., : -n_components - 1 : -1]
    left = lagged @ right
    values = np.linalg.norm(left, axis=1)
    left /= np.maximum(values, 1e-300)[:, None]
    filters = np.array([white.seed @ left, white.target @ right])
    within = block(csd.real, groups.members, groups.members)
    patterns = within[np.array([groups.seeds, groups.targets])] @ filters
    return values, filters.mT, patterns.mT


def lagged_coherence(csd: Array, groups: Groups, white: Whitened) -> Array:
    """Return 3.44; NaN where the two groups share a signal without lag."""
    identity = np.eye(white.seed.shape[-1])
    cross = between(csd, groups, white)
    within = block(csd.imag, groups.members, groups.members)
    seed = identity + 1j * (white.seed.mT @ within[groups.seeds] @ white.seed)
    target = identity + 1j * (white.target.mT @ within[groups.targets] @ white.target)
    # Schur complements turn each ratio of determinants into one determinant.
    explained = np.linalg.pinv(target) @ cross.conj().mT @ np.linalg.pinv(seed) @ cross
    whole = np.linalg.det(identity - explained).real
    instant = identity - cross.real.mT @ cross.real
    distinct = np.linalg.eigvalsh(instant)[:, 0] > 1e-10
    return 1 - whole / np.where(distinct, np.linalg.det(instant), np.nan)
