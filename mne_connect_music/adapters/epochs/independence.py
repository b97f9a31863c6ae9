"""The independent units of the data, which tests and error bars resample."""

from dataclasses import dataclass, field, replace

import numpy as np
from mne.utils import logger

from ...core.linalg import Array
from ...core.stats.resampling import Observed
from .spectra import Spectra

MIN_UNITS = 8  # 2⁷ patterns of reversal, so that p can go below 0.01
MIN_UNITS_PER_CONDITION = 5  # 126 ways to split them
_FEW_EPOCHS = 16  # below twice MIN_UNITS, an epoch's segments are resampled singly


@dataclass(frozen=True)
class IndependentUnits:
    """Spectra whose rows are sorted into units that share no samples.

    ``numbers`` is each row's unit. For two unpaired conditions, ``conditions`` is each
    unit's sign.
    """

    spectra: Spectra
    numbers: Array
    conditions: Array | None
    # Each bin's cross-spectrum, for all kinds of resamples. So ``spectra.z`` must not be
    # changed in place once they have been drawn.
    _known: dict[int, Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def count(self) -> int:
        """The number of units."""
        return int(self.numbers.max()) + 1

    def resample(self, kind: type[Observed], seed: int = 0) -> Observed:
        """Return a way to draw data sets from these units."""
        return kind(self.spectra.z, self.numbers, self.conditions, seed, self._known)


def number_units(spectra: Spectra, *, guard: bool) -> Array:
    """Give each row its unit: its epoch, or a block where epochs overlap.

    With ``guard``, rows that would tie two blocks together get -1. The segments of a few
    long epochs count as epochs, unless the epochs themselves are what a contrast compares.
    """
    assert spectra.transform is not None
    length = spectra.transform.length
    items = spectra.epoch
    if items.max() + 1 < _FEW_EPOCHS and not spectra.conditions:
        items = np.arange(len(items))
    first, last = np.full(items.max() + 1, np.inf), np.full(items.max() + 1, -np.inf)
    np.minimum.at(first, items, spectra.onsets)
    np.maximum.at(last, items, spectra.onsets + length)
    side = np.zeros(len(first))
    if not spectra.paired:
        side[items] = -spectra.signs
    # Hann windows that share a third of their samples correlate by 0.03. Slepian tapers
    # and wavelets use the edges more, and a tenth for them is a judgement.
    harmless = length * (0.35 if spectra.options.mode == "fourier" else 0.1)
    blocks = np.full(len(first), -1)
    block, start, end, current = -1, 0.0, -np.inf, None
    for item in np.lexsort((first, side)):
        apart = side[item] != current or first[item] >= end - harmless
        # A chain of overlaps would make one block of everything, so it is cut after about
        # an item's length.
        if not apart and first[item] - start > last[item] - first[item]:
            if guard:
                continue
            apart = True
        if apart:
            block, start, current = block + 1, first[item], side[item]
        blocks[item], end = block, last[item]
    return blocks[items]


def _find_repeats(spectra: Spectra) -> Array:
    """Say which rows have the same samples as an earlier row of their condition."""
    places = np.column_stack([spectra.signs, spectra.onsets])
    repeats = np.ones(len(places), bool)
    repeats[np.unique(places, axis=0, return_index=True)[1]] = False
    return repeats


def make_units(spectra: Spectra) -> IndependentUnits:
    """Prepare spectra for a test: units do not overlap, and conditions are of one size."""
    numbers = number_units(spectra, guard=True)
    notes = list(spectra.notes)
    if (numbers < 0).any():
        notes.append(
            "The epochs or segments overlap, so they were resampled in blocks, without the "
            f"{np.sum(numbers < 0)} of {len(numbers)} that would tie two blocks together."
        )
    if (copies := _find_repeats(spectra)).any():
        numbers[copies] = -1
        notes.append(f"Left out {copies.sum()} epochs or segments that repeat others.")
    unpaired = bool(spectra.conditions) and not spectra.paired
    sides = [numbers[(spectra.signs == sign) & (numbers >= 0)] for sign in (1, -1)]
    groups = [np.unique(side) for side in sides[: 1 + unpaired]]
    count = min(map(len, groups))
    needed = MIN_UNITS_PER_CONDITION if unpaired else MIN_UNITS
    if count < needed:
        raise ValueError(
            f"There are too few epochs for the null distribution: {count} independent "
            f"ones{' in a condition' * unpaired}, and at least {needed} are needed. Use "
            "more epochs, with less overlap, or cut long ones with segment_duration."
        )
    if len(groups[0]) != len(groups[-1]):
        notes.append(
            f"Equalised the conditions from {len(groups[0])} and {len(groups[1])} to "
            f"{count} independent epochs each, spread evenly: else a difference in noise "
            "would pass for a difference in interaction."
        )
    # Of the larger condition, as many units as the smaller has, spread evenly.
    kept = [
        group[np.linspace(0, len(group) - 1, count).round().astype(int)] for group in groups
    ]
    rows = np.flatnonzero(np.isin(numbers, np.concatenate(kept)))
    _, numbers, sizes = np.unique(numbers[rows], return_inverse=True, return_counts=True)
    for note in notes[len(spectra.notes) :]:
        logger.info(note)

    # Every unit gets the same weight, whatever its size, so that units are exchangeable.
    _, side, totals = np.unique(spectra.signs, return_inverse=True, return_counts=True)
    gain = np.sqrt(totals[side[rows]] * len(totals) / (sizes[numbers] * len(sizes)))
    z = spectra.z
    if len(rows) < z.shape[1] or not np.allclose(gain, 1):
        z = z[:, rows] * gain[:, None, None]
    spectra = replace(
        spectra,
        z=z,
        signs=spectra.signs[rows],
        epoch=spectra.epoch[rows],
        onsets=spectra.onsets[rows],
        notes=notes,
    )
    return IndependentUnits(
        spectra, numbers, np.repeat([1.0, -1.0], count) if unpaired else None
    )
