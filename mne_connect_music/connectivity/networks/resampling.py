"""The resamples of an analysis, each taken through the same steps as the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import mne
import numpy as np

from ..._checks import (
    Seed,
    check_jobs,
    check_option,
    check_range,
    check_resamples,
    check_type,
    make_seed,
)
from ..._parallel import map_tasks
from ...adapters.epochs.independence import IndependentUnits
from ...core.linalg import Array
from ...core.localize.network_fit import NetworkFit
from ...core.localize.networks import Located, Plan, choose, detect_largest, locate
from ...core.localize.subspace import roots
from ...core.stats.resampling import Bootstrap, Observed, Resamples
from .surrogates import NULLS

_LEAST_FITS = 99  # so that a link's p-value can reach 0.01


@dataclass(frozen=True)
class NullSettings:
    """The checked options of a resampling test."""

    null: str
    n_resamples: int
    alpha: float
    reg: float
    seed: int
    n_jobs: int | None

    def parameters(self) -> dict[str, Any]:
        """Return those that a result depends on."""
        return {name: value for name, value in vars(self).items() if name != "n_jobs"}


class SearchNulls(NamedTuple):
    """Each resample's strongest pair, and its sources' scores and scans, best first."""

    strength: Array
    sources: Array
    partners: Array


def check_settings(
    epochs: mne.BaseEpochs,
    null: str,
    n_resamples: int,
    alpha: float,
    reg: float,
    rng: Seed,
    n_jobs: int | None,
) -> NullSettings:
    """Check the options of a resampling test."""
    check_type("epochs", epochs, mne.BaseEpochs, "Epochs, which the test resamples")
    check_option("null", null, NULLS)
    check_jobs(n_jobs)
    alpha = check_range("alpha", alpha, 1e-9, 0.5)
    n_resamples = check_resamples(n_resamples, alpha)
    reg = check_range("reg", reg, 0)
    return NullSettings(null, n_resamples, alpha, reg, make_seed(rng), n_jobs)


@dataclass(frozen=True)
class Resampler:
    """Draws resamples for data whose own window of bins is ``window``.

    A resample may choose a window of another width, and so have more or less noise. Its
    statistics are scaled to the data's width.
    """

    plan: Plan
    units: IndependentUnits
    null: Resamples
    settings: NullSettings
    window: Array
    null_windows: Array

    @cached_property
    def csd(self) -> Array:
        """The data's own cross-spectrum, averaged over their window."""
        return self.units.resample(Observed).csd(range(*self.window))

    @cached_property
    def whitener(self) -> Array:
        """The inverse root of its regularised real part."""
        return roots(self.csd.real, self.plan.reg)[1]

    def detect(self) -> tuple["Resampler", Array]:
        """Choose each null resample's window, and return its largest singular value."""
        windows = self._choose(self.null, self.settings.n_resamples)
        (values,) = self._map(_detect, (self.plan, self.null, windows), _by_window(windows))
        # A singular value of W is a correlation, whose noise scales as its arcsine does.
        scale, angles = self._scale(windows), np.arcsin(np.minimum(values, 1))
        scaled = np.sin(np.minimum(angles * scale, np.pi / 2))
        largest = np.where(scale == 1, values, scaled)
        return replace(self, null_windows=windows), largest

    def locate(self) -> SearchNulls:
        """Find the sources and pairs of the first null resamples, each in its own window.

        A permutation test is exact with any number of resamples. With five of them beyond
        alpha it has nearly all the power of infinitely many, so no more are fitted.
        """
        windows = self.null_windows[: max(ceil(5 / self.settings.alpha) - 1, _LEAST_FITS)]
        scale = self._scale(windows)
        # Noise alone would keep no source, and any link of the data would beat that.
        shared = (self._changed(least_gain=0.0), self.null, windows, scale)
        found = SearchNulls(*self._map(_locate, shared, _by_window(windows)))
        return found._replace(strength=found.strength * scale)

    def bootstrap(self, count: int) -> Located:
        """Repeat the whole analysis on bootstrap samples."""
        samples = self.units.resample(Bootstrap, self.settings.seed)
        windows = self._choose(samples, count)
        shared = (
            self._changed(n_scanned=0),
            samples,
            windows,
            scale := self._scale(windows),
        )
        parts = self._map(_bootstrap, shared, _by_window(windows))
        found = Located(NetworkFit(*parts[:3]), *parts[3:])
        return found._replace(strength=found.strength * scale[:, None, None])

    def _changed(self, **changes: Any) -> Plan:
        assert self.plan.search is not None
        return replace(self.plan, search=replace(self.plan.search, **changes))

    def _choose(self, data: Resamples, count: int) -> Array:
        plan = replace(self.plan, search=None)  # workers need no lead field for this
        return self._map(_choose, (plan, data), np.arange(count))[0]

    def _scale(self, windows: Array) -> Array:
        precision = self.plan.choice.precision
        return precision(windows) / precision(self.window[None])

    def _map(self, function: Any, shared: Any, numbers: Array) -> list[Array]:
        """Run the resamples in the order of ``numbers``, and sort the outputs back."""
        # Equal batches, whatever the number of jobs. Large ones keep threads from
        # queueing for the interpreter, and cost memory.
        most = 125 if self.units.spectra.z.shape[-1] <= 128 else 50
        # An even number of them, so that two cores finish together.
        batches = np.array_split(
            numbers, min(len(numbers), 2 * ceil(len(numbers) / most / 2))
        )
        n_jobs, order = self.settings.n_jobs, np.argsort(numbers)
        outputs = map_tasks(function, shared, batches, n_jobs=n_jobs, message="Resampling")
        return [np.concatenate(part)[order] for part in zip(*outputs, strict=True)]


def _by_window(windows: Array) -> Array:
    """Order the resamples so that a batch has few windows, each of which is whitened."""
    return np.lexsort(windows.T)


def _choose(shared: tuple[Plan, Resamples], numbers: Array) -> tuple[Array]:
    return (choose(*shared, numbers.tolist()),)


def _detect(shared: tuple[Plan, Resamples, Array], numbers: Array) -> tuple[Array]:
    plan, null, windows = shared
    return (detect_largest(plan, null, numbers.tolist(), windows[numbers]),)


def _fit(shared: tuple[Plan, Resamples, Array, Array], numbers: Array) -> Located:
    plan, data, windows, scale = shared
    return locate(plan, data, numbers.tolist(), windows[numbers], scale[numbers])


def _locate(shared: tuple[Plan, Resamples, Array, Array], numbers: Array) -> SearchNulls:
    found = _fit(shared, numbers)
    order = np.argsort(-found.scores, axis=1, kind="stable")
    return SearchNulls(
        found.strength.max(axis=(1, 2)),
        np.take_along_axis(found.scores, order, axis=1),
        np.take_along_axis(
            found.scan_maxima, order[:, : found.scan_maxima.shape[1]], axis=1
        ),
    )


def _bootstrap(
    shared: tuple[Plan, Resamples, Array, Array], numbers: Array
) -> tuple[Array, ...]:
    fit, *rest = _fit(shared, numbers)
    return *fit, *rest
