"""The coupling of all pairs of regions, against data that are reversed in time."""

import numpy as np

from ..linalg import Array, whiten
from ..spectral.spectra import group_rows
from .p_values import p_value
from .resampling import flipped_sums


def against_reversals(
    z: Array, units: Array, size: int, signs: Array, method: str
) -> tuple[Array, Array]:
    """Return the MIM's bias and the p-values, for the upper triangle and each frequency.

    Each ``size`` signals of ``z`` are a region. A reversal changes the sign of a unit's
    share of the whitened Im S (Ewald 3.4), so the MIM's mean is the sum of their squares.
    """
    count, n_units = z.shape[-1] // size, units.max() + 1
    first, second = np.triu_indices(count)
    bias, scores = np.zeros((2, len(first), len(z)))
    draws = np.vstack([np.ones(n_units), *signs])  # the data come first
    null = np.full(len(signs), -np.inf)
    for k, rows in enumerate(z):
        white = _whiten_regions(group_rows(rows, units), size)
        # left @ right is each unit's Im(z zᴴ), made for one region's row at a time.
        left = np.concatenate([white.imag, -white.real], axis=1).mT
        right = np.concatenate([white.real, white.imag], axis=1)
        for i in range(count):
            shares = left[:, i * size : (i + 1) * size] @ right[..., i * size :]
            squares = np.einsum("uab,uab->b", shares, shares)
            bias[first == i, k] = squares.reshape(-1, size).sum(axis=1)
            if len(signs) and i < count - 1:
                blocks = flipped_sums(draws, shares[..., size:])
                values = _standard_scores(
                    blocks.reshape(len(draws), size, -1, size), method
                )
                scores[(first == i) & (second > i), k] = values[0]
                null = np.maximum(null, values[1:].max(axis=1))
    bias[first == second] /= 2  # the GIM (3.17)
    return bias, np.where((first == second)[:, None], np.nan, p_value(scores, null))


def _whiten_regions(z: Array, size: int) -> Array:
    regions = z.reshape(-1, z.shape[-1] // size, size).swapaxes(0, 1)
    filters = whiten((regions.mT @ regions.conj()).real)[0]
    return (regions @ filters).swapaxes(0, 1).reshape(z.shape)


def _standard_scores(blocks: Array, method: str) -> Array:
    """Measure (n_draws, size, n_pairs, size) blocks, on a scale that all pairs share."""
    if method == "mim":
        values = np.einsum("dapb,dapb->dp", blocks, blocks)
    else:
        blocks = blocks.swapaxes(1, 2)
        values = np.linalg.eigvalsh(blocks @ blocks.mT)[..., -1]
    # The data are among the draws that set the scale, which keeps the test exact.
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-12)
