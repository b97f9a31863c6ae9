"""The number of interacting sources."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import mne
import numpy as np

from ..._checks import (
    Seed,
)
from ..._docs import fill_doc
from ..._parallel import one_blas_thread
from ..._progress import progress
from ..._references import paragraphs
from ..._result import Result
from ..._words import in_band
from ...adapters.epochs.independence import IndependentUnits, make_units
from ...adapters.epochs.samples import load_epochs
from ...adapters.epochs.spectra import Spectra
from ...adapters.options import Align, Clean, Options, SpectralOptions
from ...core.linalg import Array
from ...core.localize.networks import Plan, choose, detect
from ...core.spectral.bands import Peak, RhythmWindow, WholeBand, WindowChoice
from ...core.spectral.gim import neighbours
from ...core.spectral.spectra import cross_spectrum
from ...core.stats.p_values import p_value
from ...core.stats.resampling import NullWithTimingErrors, Observed, Resamples
from ...quality.inspection import Quality
from ...quality.spectra import corrected_spectra
from ...wording.data import describe_contrast, describe_spectra
from .methods import describe_measure, describe_test
from .resampling import NullSettings, Resampler, check_settings
from .surrogates import make_null, usable_null

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from ...viz.figure import AxesLike

# Seconds: the standard deviation that is allowed for in a channel's estimated delay. It is
# one value for all recordings, and not measured on the one at hand.
_TIMING_ERROR = 4e-4


@dataclass(kw_only=True, repr=False, eq=False)
class Scree(Result):
    """Singular values against their null, from :func:`estimate_n_sources`.

    Attributes
    ----------
    n_sources : int
        The number of significant singular values. It is always even.
    singular_values : array, shape (n_values,)
        Those of the whitened imaginary cross-spectrum, falling. They come in equal pairs.
    p_values : array, shape (n_values,)
        Each one's p-value against ``null``.
    null : array, shape (n_resamples,)
        The largest singular value of each resample.
    quality : object | None
        What ``align`` and ``clean`` found and did, as in :class:`Networks`.
    parameters : dict
        The options of the analysis.
    """

    n_sources: int
    singular_values: Array
    p_values: Array
    null: Array
    quality: Quality | None = None

    @property
    def alpha(self) -> float:
        """The significance level.

        :meta private:
        """
        return self.parameters["alpha"]

    @fill_doc
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Plot the singular values and the threshold that the null gives.

        Parameters
        ----------
        {axes}
        {show_and_figure}
        """
        from ...viz.spectra import plot_scree

        return plot_scree(self, axes=axes, show=show)

    def _describe(self) -> str:
        head = (
            f"<Scree | {self.n_sources} interacting sources, p = {self.p_values[0]:.2g} "
            f"for any, {len(self.null)} resamples>"
        )
        return "\n".join([head, *(self.quality.notes if self.quality else [])])

    def _finding(self) -> list[str]:
        band = in_band(self.parameters["fmin"], self.parameters["fmax"])
        return [
            f"{self.n_sources or 'No'} interacting sources were detected {band} "
            f"(p = {self.p_values[0]:.2g} for any).",
            "Weaker ones may be missed, and all that share one rhythm count as two.",
        ]

    def _methods(self) -> str:
        used = self.parameters
        return paragraphs(
            describe_spectra(used, self.quality),
            [*describe_contrast(used), describe_measure(used)],
            [describe_test(used), "Each significant pair of them counted as two sources."],
        )

    def _table(self) -> DataFrame:
        import pandas as pd

        table = pd.DataFrame(
            {"singular_value": self.singular_values, "p_value": self.p_values}
        )
        return table.head(self.n_sources + 4)

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Number of sources", self.plot(show=False)


@mne.verbose
@fill_doc
def estimate_n_sources(
    epochs: mne.BaseEpochs,
    *,
    fmin: float,
    fmax: float,
    contrast: Any = None,
    null: str = "reversal",
    n_resamples: int = 500,
    alpha: float = 0.05,
    reg: float = 0.05,
    align: Align = "auto",
    clean: Clean = "auto",
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SpectralOptions],
) -> Scree:
    """Estimate how many sources interact in a band.

    Each interacting pair adds two singular values to the whitened imaginary
    cross-spectrum, averaged over the band. They are counted if they exceed the largest
    one of data without interaction. Any number of sources that share one rhythm give two
    values too, so this is a lower bound.

    Parameters
    ----------
    {epochs}
    {band}
    {contrast}
    {null}
    n_resamples : int
        The size of the null distribution.
    alpha : float
        The significance level.
    {reg}
    {quality}
    {n_jobs}
    {rng}
    {verbose}
    {options}

    Returns
    -------
    scree : instance of Scree
        The number of sources, and the evidence for it.

    Examples
    --------
    >>> epochs.estimate_n_sources(fmin=10, fmax=12, rng=0).n_sources
    4
    """
    settings = check_settings(epochs, null, n_resamples, alpha, reg, rng, n_jobs)
    chosen = Options.from_keywords({**options, "align": align, "clean": clean})
    epochs = load_epochs(epochs)
    with one_blas_thread(), progress("Counting sources", shares=(1, 3)):
        units = make_units(corrected_spectra(epochs, fmin, fmax, chosen, contrast=contrast))
        return run_scree(epochs, units, "band", settings)[0]


def run_scree(
    epochs: mne.BaseEpochs, units: IndependentUnits, freq: str, settings: NullSettings
) -> tuple[Scree, Resampler]:
    """Return the scree, and the source of further resamples."""
    spectra, data = units.spectra, units.resample(Observed)
    settings = replace(settings, null=usable_null(settings.null, units))
    null = make_null(epochs, units, settings.null, settings.seed)
    quality = spectra.quality
    parameters = spectra.parameters() | settings.parameters()
    if quality and quality.aligned and (spectra.conditions or quality.n_mixed):
        parameters["timing_error"] = _TIMING_ERROR
        null = _allow_for_timing(null, spectra, settings.seed)
    bins = np.flatnonzero(spectra.inside)
    choice: WindowChoice = WholeBand(bins)
    if freq == "peak" and len(bins) > 1:
        choice = Peak(bins, neighbours(spectra.freqs))
    elif freq == "auto" and len(bins) > 1:
        choice = RhythmWindow.prepare(data, null, bins, spectra.freqs, settings.reg)
    plan = Plan(choice, settings.reg)
    (window,) = choose(plan, data, [0])
    (values,) = detect(plan, data, [0], window[None])
    resampler, largest = Resampler(plan, units, null, settings, window, window[:0]).detect()
    # Every value meets the null's largest, which corrects for their number.
    p_values = p_value(np.repeat(values, 2), largest)
    scree = Scree(
        n_sources=int(np.sum(p_values <= settings.alpha)),
        singular_values=np.repeat(values, 2),
        p_values=p_values,
        null=largest,
        quality=spectra.quality,
        parameters=parameters,
    )
    return scree, resampler


def _allow_for_timing(null: Resamples, spectra: Spectra, seed: int) -> Resamples:
    """Let the null have the errors that aligning leaves.

    Small as they are, they give a rhythm that is louder in one condition more lag there.
    They also matter in data whose channels were mixed before they were aligned.
    """
    space = spectra.space
    first, second = (
        np.array([cross_spectrum(z[spectra.signs == sign]).real for z in spectra.z])
        for sign in (1, -1)
    )
    # ω R, with a contrast's second condition negative, as it is in Im S.
    response = 2 * np.pi * spectra.freqs[:, None, None] * space.inverse @ (first - second)
    errors = _TIMING_ERROR * (np.array(space.info.get_channel_types()) == "eeg")
    return NullWithTimingErrors(null, response, space.matrix, errors, seed)
