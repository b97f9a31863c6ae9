"""The states of a conditional ERD, and each trial's weight in them."""

import warnings
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_range, list_names
from ..adapters.epochs.values import as_numbers, check_varies, mask_missing
from ..core.linalg import Array
from ..core.power import erd as core

_N_STATES = 21  # steps of 5% of the range
_MOST_LEVELS = 10  # so that a rating scale counts as discrete


class TrialWeights(NamedTuple):
    """The (2, states, trials) weights of the events and of their reference.

    A bootstrap draws within ``strata``, which are -1 where the state is missing.
    """

    states: Array
    weights: Array
    width: float
    strata: Array
    notes: list[str]


def weigh_trials(
    values: pd.Series | None,
    is_catch: Array,
    states: ArrayLike | None,
    discrete: bool | None,
    bandwidth: float | None,
) -> TrialWeights:
    """Check the state, and weigh. Without catch trials, events are their own reference."""
    z, levels = _encode_state(values, len(is_catch), discrete)
    known, notes = np.isfinite(z), []
    groups = [known & ~is_catch, known & (is_catch if is_catch.any() else ~is_catch)]
    if min(group.sum() for group in groups) < 2:
        raise ValueError(
            "Each condition needs at least 2 trials whose state is known, got "
            f"{groups[0].sum()} event and {(known & is_catch).sum()} catch trials."
        )
    if levels is None:
        grid, width = _continuous_states(z, groups, states, bandwidth)
    elif bandwidth is not None:
        raise ValueError("The state is discrete. Drop bandwidth, or set discrete=False.")
    else:
        grid, width = _discrete_states(z, groups, states, levels), 0.0
        if states is None and (lacking := list_names(np.delete(levels, grid))):
            notes.append(f"Left out the states that only one condition has: {lacking}.")
    weights = np.zeros((2, len(grid), len(z)))
    for rows, group in zip(weights, groups, strict=True):
        rows[:, group] = core.kernel_weights(z[group], grid, width)
    strata = np.where(known, is_catch + (0 if levels is None else 2 * z), -1)
    labels = grid if levels is None else levels[grid]
    return TrialWeights(labels, weights, width, strata, notes)


def _encode_state(
    values: pd.Series | None, n_epochs: int, discrete: bool | None
) -> tuple[Array, Array | None]:
    """Return numbers, NaN where missing; for a discrete state, indices into its levels."""
    if values is None:
        return np.zeros(n_epochs), np.array(["all"])
    order = values.cat.categories.tolist() if values.dtype == "category" else None
    values = mask_missing(values)
    present = values.dropna()
    if discrete is None:
        numeric = all(isinstance(value, Real) for value in present)
        discrete = not numeric or present.nunique() <= min(_MOST_LEVELS, len(present) / 2)
    if not discrete:
        z = as_numbers(values, "state")
        check_varies(z[np.isfinite(z)], "state")
        return z, None
    if order is not None:
        values = pd.Categorical(values, order)
    codes, levels = pd.factorize(values, sort=True)
    if len(levels) < 2:
        raise ValueError(
            "The state is constant or missing. Give one that varies between epochs, or "
            "None for the ordinary ERD."
        )
    if len(levels) > len(present) / 2:
        raise ValueError(
            f"The state has {len(levels)} values in {len(present)} epochs, too many to "
            "be discrete. Give numbers, with discrete=False, or fewer categories."
        )
    names = [level if isinstance(level, Real) else str(level) for level in levels]
    return np.where(codes < 0, np.nan, codes), np.array(names)


def _discrete_states(
    z: Array, groups: list[Array], states: ArrayLike | None, levels: Array
) -> Array:
    shared = np.intersect1d(z[groups[0]], z[groups[1]]).astype(int)
    index = dict(zip(levels[shared].tolist(), shared, strict=True))
    wanted = list(index) if states is None else np.atleast_1d(states).tolist()
    if not wanted or not set(wanted) <= set(index):
        raise ValueError(
            "Each state needs trials in every condition, and those that have them are: "
            f"{list_names(index, 20) or 'none'}. Choose states among them, or set "
            "discrete=False to smooth over numbers."
        )
    return np.array([index[level] for level in wanted])


def _continuous_states(
    z: Array, groups: list[Array], states: ArrayLike | None, bandwidth: float | None
) -> tuple[Array, float]:
    samples = [z[group] for group in groups]
    for sample in samples:
        check_varies(sample, "state of one condition")
    # With a width for each condition, their biases of smoothing would not cancel.
    width = max(core.bandwidth(sample) for sample in samples)
    if bandwidth is not None:
        width = check_range("bandwidth", bandwidth, 1e-6 * width)
    ends = np.array([np.percentile(sample, [0, 5, 95, 100]) for sample in samples])
    (lowest, low), (high, highest) = ends.max(axis=0)[:2], ends.min(axis=0)[2:]
    if states is None:
        if low >= high:
            raise ValueError(
                "Event and catch trials have hardly any states in common, so they cannot "
                "be compared. Measure the state before the event, in the same way in both."
            )
        return np.linspace(low, high, _N_STATES), width
    grid = np.atleast_1d(np.array(states, float))
    if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all():
        raise ValueError(f"states must be a list of finite numbers, got {states!r}.")
    if grid.min() < lowest or grid.max() > highest:
        warnings.warn(
            f"The trials cover the states {lowest:.3g} to {highest:.3g} only. Outside, "
            "the estimate repeats that of the nearest trials.",
            RuntimeWarning,
            stacklevel=2,
        )
    return grid, width
