"""Whether links differ between two conditions of one recording.

Unrelated activity in one condition lowers a link's coherency and leaves its imaginary
cross-spectrum. A gain does the reverse. So both are tested, and a link differs only if
both move the same way (an intersection-union test, which needs no correction for being
two). Each unit of the data gets one score for either, made without its label. The tests
are therefore exact for exchangeable labels, also for links that the pooled data chose.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array
from .link_strength import (
    lag_scale,
    pair_products,
    scale_shares,
    shares,
    sum_by,
    to_strength,
    unbiased_square,
)
from .p_values import p_value
from .resampling import flipped_sums


class LinkDifferences(NamedTuple):
    """Each condition's (2, n_links) strength and signed coupling, and family-wise p.

    ``evidence`` is the best link's statistic, and ``null`` the (2, n_flips) largest of
    either score.
    """

    strength: Array
    coupling: Array
    p_values: Array
    evidence: float
    null: Array

    @property
    def difference(self) -> Array:
        """The first condition's strength less the second's."""
        return self.strength[0] - self.strength[1]


def compare_conditions(
    z: Array, units: Array, signs: Array, filters: Array, flips: Array
) -> LinkDifferences:
    """Test the links that (n_links, 2, n_dims) ``filters`` read, made blind to the labels.

    ``z`` holds the band's coefficients, with the rows whose ``signs`` are -1 conjugated.
    ``units`` numbers the rows. A unit has rows of one condition, and then the conditions
    are of one size, or it has both, as a window and its baseline. ``flips`` are draws of
    ``resampling.Flips``.
    """
    sides = sum_sides(z, units, signs, filters)
    scores = change_scores(np.concatenate(sides, axis=1))
    # The first condition less the second. A unit that has both gets their difference.
    scores[:, sides[0].shape[1] :] *= -1
    numbers = np.concatenate([np.unique(units[signs == sign]) for sign in (1, -1)])
    scores = sum_by(scores, numbers, 1)
    observed, null = _statistics(scores, flips)
    return LinkDifferences(
        *measure_sides(sides),
        step_down(scores, flips),
        observed.max(),
        null.max(axis=-1).T,
    )


def sum_sides(z: Array, units: Array, signs: Array, filters: Array) -> list[Array]:
    """Return each condition's (4, n_units, n_links) products of the filters."""
    rows = pair_products(z, filters).sum(axis=1)
    rows[3] *= signs[:, None]  # the second condition came conjugated
    return [sum_by(rows[:, signs == sign], units[signs == sign], 1) for sign in (1, -1)]


def measure_sides(sides: list[Array]) -> tuple[Array, Array]:
    """Return each condition's strength without its bias, and its signed coupling."""
    parts = np.array([shares(side) for side in sides])
    coupling = parts.sum(axis=1)
    square = unbiased_square(coupling, np.sum(parts**2, axis=1), parts.shape[1])
    return to_strength(square), coupling


def change_scores(units: Array) -> Array:
    """Say what each of (4, n_units, ...) products adds to the coupling, and to Im S.

    The first is the coupling's slope at the pooled products, times the unit's own: it
    is 0 for any multiple of the pooled ones. Both have the mean 0.
    """
    mean = units.mean(axis=1)
    # Half the change in the square of 3.21's denominator, P₁ P₂ - Re².
    moved = (mean[1] * units[0] + mean[0] * units[1]) / 2 - mean[2] * units[2]
    scale = lag_scale(mean)
    return np.array([units[3] - mean[3] * moved / scale**2, units[3] - mean[3]]) / scale


def step_down(scores: Array, flips: Array) -> Array:
    """Test the sums of (2, n_units, n_links) scores, corrected over the links.

    A link's statistic is the lesser of its two. It meets the largest resampled one among
    itself and the links with less evidence (Westfall and Young 1993).
    """
    observed, null = _statistics(scores, flips)
    order = np.argsort(observed, kind="stable")
    null = np.maximum.accumulate(null[..., order], axis=-1)
    own = p_value(observed[order], np.moveaxis(null, 0, -1)).max(axis=0)
    p_values = np.empty(len(order))
    # No link is surer than one with more evidence, whose rejection it builds on.
    p_values[order] = np.maximum.accumulate(own[::-1])[::-1]
    return p_values


def _statistics(scores: Array, flips: Array) -> tuple[Array, Array]:
    """Return each link's lesser sum, and the (n_flips, 2, n_links) resampled sizes."""
    scaled = scale_shares(scores.swapaxes(0, 1))
    both = scaled.sum(axis=0)
    observed = np.abs(both).min(axis=0) * (both[0] * both[1] > 0)
    return observed, np.abs(flipped_sums(flips, scaled))
