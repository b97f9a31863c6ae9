"""The samples of the links' ends, for following them over time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...adapters.epochs.independence import MIN_UNITS, IndependentUnits
from ...adapters.epochs.samples import get_data
from ...core.linalg import Array
from ...quality.inspection import make_corrections
from .conditions import ConditionSpectra, PooledEpochs
from .course import (
    Cluster,
    Course,
    TimedProducts,
    compare_courses,
    follow_links,
    timed_products,
)
from .filters import LinkFilters
from .settings import LinkSettings
from .wavelets import Wavelets


@dataclass(frozen=True)
class EndSignals:
    """The (n_epochs, n_links, 2, n_samples) signals of all epochs, and each one's event."""

    signals: Array
    events: Array
    wavelets: Wavelets
    settings: LinkSettings

    def follow(self, chosen: ConditionSpectra, units: IndependentUnits) -> Course:
        """Follow the links in some epochs, whose spectra have these units."""
        found = self._products(chosen, units.spectra.epoch, units.numbers)
        if (count := found.sums.shape[1]) < MIN_UNITS:
            raise ValueError(
                f"There are too few epochs for a time course: {count} independent ones, "
                f"and at least {MIN_UNITS} are needed. Use more epochs."
            )
        return follow_links(found, self.wavelets, self.settings)

    def compare(
        self, sides: list[ConditionSpectra], units: IndependentUnits
    ) -> list[Cluster]:
        """Find when the links differ between the conditions that ``units`` oppose."""
        first, epoch = units.spectra.signs > 0, units.spectra.epoch
        found = [
            self._products(side, epoch[rows] - start, units.numbers[rows])
            for side, rows, start in zip(
                sides, (first, ~first), (0, len(sides[0].kept)), strict=True
            )
        ]
        return compare_courses(found, self.wavelets.times, self.settings)

    def _products(
        self, chosen: ConditionSpectra, epoch: Array, numbers: Array
    ) -> TimedProducts:
        used, first = np.unique(epoch, return_index=True)
        kept, weights = chosen.kept[used], chosen.weights[used]
        return timed_products(
            self.signals[kept], self.events[kept], weights, numbers[first], self.wavelets
        )


def read_end_signals(
    pooled: PooledEpochs, filters: LinkFilters, wavelets: Wavelets
) -> EndSignals:
    """Pass the aligned epochs through the filters."""
    first, last = pooled.parts[0].times, pooled.parts[-1].times
    if len(first) != len(last) or not np.allclose(first, last):
        raise ValueError(
            "To be followed over time, the epochs of both conditions need the same times. "
            "Crop them alike, or leave out baseline."
        )
    space, info = pooled.spectra.space, pooled.parts[0].info
    names = space.ch_names
    assert pooled.spectra.quality is not None
    corrections = make_corrections(pooled.spectra.quality, info, names, 0.0)
    weights = (filters.weights @ space.matrix).reshape(-1, len(names))
    data = np.concatenate([get_data(part, names) for part in pooled.parts])
    signals = weights @ corrections.align(data, names, info["sfreq"])
    signals = signals.reshape(len(signals), len(filters.weights), 2, len(first))
    return EndSignals(signals, pooled.events, wavelets, filters.settings)
