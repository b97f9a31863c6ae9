"""Resampled cross-spectra: time reversal, permutation, ICA shifts and the bootstrap.

Each resample has a random stream of its own, so no result depends on how they are
batched.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import ClassVar, Protocol

import numpy as np

from ..linalg import Array, mix
from ..spectral.spectra import cross_spectrum, group_rows

# With fewer, a resample can repeat the data, and must then give the very same numbers.
_MANY_UNITS = 64
# The purposes of random streams, which keep the draws of one seed apart. They need only
# differ, but a saved seed repeats its result only as long as they stay what they are.
FLIPS, SHIFTS, BOOTSTRAP, TIMING, POLARITIES = 0, 1, 2, 7, 20


class Resamples(Protocol):
    """A way to draw data sets. ``draw`` makes the random choices, one row for each.

    ``noise`` is the variance of a data set's Im S, as a multiple of the data's own.
    """

    noise: ClassVar[float]

    def draw(self, numbers: Sequence[int]) -> Array:
        """Make the choices of the resamples with these numbers."""

    def spectra(
        self, bins: Sequence[int], choices: Array, rough: bool = False
    ) -> tuple[Array, Array]:
        """Return Re S and Im S, averaged over ``bins``. Re S may be one for all.

        ``rough`` allows resamples the errors of single precision, which is twice as fast.
        """

    def lagged(self, k: int, filters: Array, choices: Array) -> Array:
        """Return the upper triangle of Im S between the filters' outputs, at one bin."""


def stream(seed: int, purpose: int, number: int) -> np.random.Generator:
    """Return the generator of one resample."""
    return np.random.default_rng([seed, purpose, number])


def spare_numbers(count: int) -> range:
    """Give resamples that no test reaches, for calibrating a step on the null."""
    return range(2**30, 2**30 + count)


@lru_cache(maxsize=512)  # each step of an analysis draws the same resamples again
def draw_signs(seed: int, number: int, n_units: int) -> Array:
    """Choose the units to reverse in time, as -1."""
    signs = 2 * stream(seed, FLIPS, number).integers(2, size=n_units).astype(np.int8) - 1
    signs.flags.writeable = False
    return signs


def flipped_sums(flips: Array, shares: Array) -> Array:
    """Sum the units' (n_units, ...) shares of Im S under each row of ``Flips.draw``.

    Reversing a unit, or swapping its condition, changes the sign of its share and leaves
    Re S. So any linear reading of Im S is resampled without going back to the data.
    """
    sums = flips.astype(shares.dtype, copy=False) @ shares.reshape(len(shares), -1)
    return sums.reshape(len(flips), *shares.shape[1:])


def draw_shifts(seed: int, number: int, n_epochs: int, n_components: int) -> Array:
    """Choose a shift for each component, all different as far as the epochs allow."""
    return np.resize(stream(seed, SHIFTS, number).permutation(n_epochs), n_components)


@dataclass(frozen=True)
class Observed:
    """The data as they are. The other kinds change the weights of its rows.

    ``units`` numbers the rows that stay together. For two independent conditions,
    ``conditions`` is +1 or -1 for each unit, and the rows of -1 are conjugated already.
    ``known`` keeps each bin's cross-spectrum, and all kinds of the same ``z`` may share it.
    """

    z: Array
    units: Array
    conditions: Array | None = None
    seed: int = 0
    known: dict[int, Array] = field(default_factory=dict, repr=False)
    noise: ClassVar[float] = 1.0

    def draw(self, numbers: Sequence[int]) -> Array:
        """Give each unit a weight."""
        return np.array([self._weights(number) for number in numbers], float)

    def csd(self, bins: Sequence[int]) -> Array:
        """Return the data's own cross-spectrum, averaged over ``bins``."""
        for k in bins:
            if k not in self.known:
                self.known[k] = cross_spectrum(self.z[k])
        return np.asarray(sum(self.known[k] for k in bins)) / len(bins)

    def spectra(
        self, bins: Sequence[int], choices: Array, rough: bool = False
    ) -> tuple[Array, Array]:
        """Return the data's Re S, and Im S with these weights, averaged over ``bins``."""
        csd = self.csd(bins)
        imag = np.tile(csd.imag, (len(choices), 1, 1))
        if (choices != 1).any():  # only the rows whose weight changes are summed
            # A row's share of Im S is half - halfᵀ, with half = Im(z)ᵀ Re(z).
            parts, power = self._parts(bins, rough)
            for total, change in zip(imag, choices[:, self.units] - 1, strict=True):
                rows = parts.compress(change != 0, axis=1)
                rows[0] *= change[change != 0, None, None].astype(rows.dtype)
                half = rows[1].reshape(-1, len(total)).T @ rows[0].reshape(-1, len(total))
                total += np.multiply(half - half.T, power, dtype=float)
        return csd.real.copy(), imag

    def lagged(self, k: int, filters: Array, choices: Array) -> Array:
        """Return the upper triangle of Im S between the filters' outputs, at one bin."""
        z = group_rows(mix(self.z[k], filters.T), self.units).astype(np.complex64)
        first, second = np.triu_indices(len(filters), 1)
        imag, real = np.array([z.imag, z.real])
        if z.shape[1] == 1:  # with the units last, picking pairs copies whole rows
            imag, real = imag[:, 0].T.copy(), real[:, 0].T.copy()
            shares = (imag[first] * real[second] - imag[second] * real[first]).T
        else:
            half = imag.mT @ real
            shares = half[:, first, second] - half[:, second, first]
        return flipped_sums(choices, shares)

    def _weights(self, number: int) -> Array:
        return np.ones(self.units.max() + 1)

    def _parts(self, bins: Sequence[int], rough: bool) -> tuple[Array, float]:
        """Return (2, n_rows, size, n_dims) real and imaginary parts, and their scale²."""
        power = sum(np.vdot(self.z[k], self.z[k]).real for k in bins) or 1.0
        dtype = np.float32 if rough and self.units.max() >= _MANY_UNITS else np.float64
        _, n_rows, size, n_dims = self.z.shape
        parts = np.empty((2, n_rows, len(bins), size, n_dims), dtype)
        for place, k in enumerate(bins):  # scaled, as a square of tesla would underflow
            np.multiply(self.z[k].real, power**-0.5, out=parts[0, :, place])
            np.multiply(self.z[k].imag, power**-0.5, out=parts[1, :, place])
        return parts.reshape(2, n_rows, -1, n_dims), float(power) / len(bins)


class Flips(Observed):
    """Reverse units in time, or swap their conditions: Im S changes and Re S stays."""

    def _weights(self, number: int) -> Array:
        if self.conditions is None:
            return draw_signs(self.seed, number, self.units.max() + 1)
        # -1 where the permutation gives a unit the other label.
        return self.conditions * stream(self.seed, FLIPS, number).permutation(
            self.conditions
        )


class Bootstrap(Observed):
    """Draw units with replacement, within each condition.

    Re S stays that of the data. It only whitens, and a sample's own, which has fewer
    distinct units, would whiten worse than that of new data.
    """

    noise = 2.0  # the data's own, and as much again from drawing

    def _weights(self, number: int) -> Array:
        generator = stream(self.seed, BOOTSTRAP, number)
        counts = np.zeros(self.units.max() + 1)
        strata = np.ones(len(counts)) if self.conditions is None else self.conditions
        for label in np.unique(strata):
            size = np.sum(strata == label)
            counts[strata == label] = generator.multinomial(size, np.full(size, 1 / size))
        return counts


@dataclass(frozen=True)
class ComponentShifts:
    """Move independent components against each other by whole epochs (Ewald 3.4).

    ``components`` is (n_freqs, n_epochs, size, n_dims), the epochs in order of time.
    """

    components: Array
    mixing: Array
    seed: int
    noise: ClassVar[float] = 1.0

    def draw(self, numbers: Sequence[int]) -> Array:
        """Give each component a shift."""
        sizes = self.components.shape[1], len(self.mixing)
        return np.array([draw_shifts(self.seed, number, *sizes) for number in numbers])

    def spectra(
        self, bins: Sequence[int], choices: Array, rough: bool = False
    ) -> tuple[Array, Array]:
        """Return Re S and Im S, averaged over ``bins``."""
        z = np.concatenate([self.components[k] for k in bins], axis=1).mT
        csd = np.array([cross_spectrum(shift_epochs(z, row).mT) for row in choices])
        real, imag = (self.mixing @ part @ self.mixing.T for part in (csd.real, csd.imag))
        return real / len(bins), imag / len(bins)

    def lagged(self, k: int, filters: Array, choices: Array) -> Array:
        """Return the upper triangle of Im S between the filters' outputs, at one bin."""
        imag = filters @ self.spectra([k], choices)[1] @ filters.T
        return imag[:, *np.triu_indices(len(filters), 1)]


@dataclass(frozen=True)
class NullWithTimingErrors:
    """A null whose channels are a little out of step, by new amounts in each resample.

    Delays T add ω (T R - R T) to Im S. ``response`` is ω R, (n_freqs, n_channels, n_dims),
    ``matrix`` takes channels into the sensor space, and ``errors`` are T's spreads.
    """

    null: Resamples
    response: Array
    matrix: Array
    errors: Array
    seed: int
    noise: ClassVar[float] = 1.0

    def draw(self, numbers: Sequence[int]) -> Array:
        """Put each channel's delay before the null's own choices."""
        delays = [
            stream(self.seed, TIMING, number).normal(0, self.errors) for number in numbers
        ]
        return np.hstack([delays, self.null.draw(numbers)])

    def spectra(
        self, bins: Sequence[int], choices: Array, rough: bool = False
    ) -> tuple[Array, Array]:
        """Return Re S and Im S, averaged over ``bins``."""
        delays, own = np.hsplit(choices, [len(self.errors)])
        real, imag = self.null.spectra(bins, own, rough)
        half = self.matrix * delays[:, None] @ self.response[list(bins)].mean(axis=0)
        return real, imag + half - half.mT

    def lagged(self, k: int, filters: Array, choices: Array) -> Array:
        """Return the upper triangle of Im S between the filters' outputs, at one bin."""
        delays, own = np.hsplit(choices, [len(self.errors)])
        half = filters @ self.matrix * delays[:, None] @ (self.response[k] @ filters.T)
        first, second = np.triu_indices(len(filters), 1)
        return self.null.lagged(k, filters, own) + (half - half.mT)[:, first, second]


def shift_epochs(components: Array, shifts: Array) -> Array:
    """Roll each component of a (n_epochs, n_components, ...) array along the epochs."""
    epochs = (np.arange(len(components))[:, None] + shifts) % len(components)
    return components[epochs, np.arange(len(shifts))]
