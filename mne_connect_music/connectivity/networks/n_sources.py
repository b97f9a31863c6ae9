"""The number of interacting sources."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import TYPE_CHECKING, Any, Unpack

import mne
import numpy as np

from ..._checks import (
    Seed,
    check_count,
    check_option,
    check_range,
    check_type,
    make_seed,
)
from ..._docs import fill_doc
from ..._parallel import map_tasks, one_blas_thread, split
from ..._result import Result
from ...adapters.independence import Units, make_units
from ...adapters.options import Align, Clean, Options, SpectralOptions
from ...core.linalg import Array
from ...core.networks import Plan, detect
from ...core.resampling import Observed, Resamples
from ...core.statistics import p_value
from ...quality.spectra import corrected_spectra
from ..measures.wording import describe_contrast, describe_spectra, in_band
from .methods import describe_test
from .surrogates import NULLS, make_null

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from ...viz.figure import AxesLike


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
    parameters : dict
        The options of the analysis.
    """

    n_sources: int
    singular_values: Array
    p_values: Array
    null: Array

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
        {show}

        Returns
        -------
        fig : instance of Figure
            The figure.
        """
        from ...viz.spectra import plot_scree

        return plot_scree(self, axes=axes, show=show)

    def _describe(self) -> str:
        return (
            f"<Scree | {self.n_sources} interacting sources, p = {self.p_values[0]:.2g} "
            f"for any, {len(self.null)} resamples>"
        )

    def _finding(self) -> list[str]:
        band = in_band(self.parameters["fmin"], self.parameters["fmax"])
        return [
            f"{self.n_sources or 'No'} interacting sources were detected {band} "
            f"(p = {self.p_values[0]:.2g} for any).",
            "Weaker ones may be missed, and an odd number counts as the even one below it.",
        ]

    def _methods(self) -> str:
        used = self.parameters
        return " ".join(
            [describe_spectra(used), *describe_contrast(used), describe_test(used)]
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
    one of data without interaction. Three coupled sources give two values, so an odd
    number is rounded down.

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
    test = check_test(epochs, null, n_resamples, alpha, reg, rng)
    spectra = corrected_spectra(
        epochs,
        fmin,
        fmax,
        Options.from_keywords({**options, "align": align, "clean": clean}),
        contrast=contrast,
    )
    units = make_units(spectra)
    plan = Plan(np.flatnonzero(spectra.inside), None, reg)
    resamples = make_null(epochs, units, null, test["seed"])
    return run_scree(plan, units, resamples, spectra.parameters() | test, n_jobs)[0]


def check_test(
    epochs: Any, null: str, n_resamples: int, alpha: float, reg: float, rng: Seed
) -> dict[str, Any]:
    """Check the options of a resampling test, and return them for ``parameters``."""
    check_type("epochs", epochs, mne.BaseEpochs, "Epochs, which the test resamples")
    check_option("null", null, NULLS)
    n_resamples = check_count("n_resamples", n_resamples)
    alpha = check_range("alpha", alpha, 1e-9, 0.5)
    if 1 / (n_resamples + 1) > alpha:
        raise ValueError(
            f"With {n_resamples} resamples no p-value can reach alpha={alpha:g}. Raise "
            f"n_resamples to at least {int(np.ceil(1 / alpha)) - 1}."
        )
    return {
        "null": null,
        "n_resamples": n_resamples,
        "alpha": alpha,
        "reg": check_range("reg", reg, 0),
        "seed": make_seed(rng),
    }


def make_batches(n_resamples: int, units: Units) -> list[range]:
    """Cut the resamples into equal batches, whatever the number of jobs.

    Large batches keep threads from queueing for the interpreter, and cost memory.
    """
    most = 125 if units.spectra.z.shape[-1] <= 128 else 50
    n_batches = max(2, ceil(n_resamples / most))
    return split(n_resamples, ceil(n_resamples / n_batches))


def run_scree(
    plan: Plan,
    units: Units,
    null: Resamples,
    parameters: dict[str, Any],
    n_jobs: int | None,
) -> tuple[Scree, Array, Array]:
    """Return the scree, the data's chosen bin as an array of one, and each resample's."""
    with one_blas_thread():
        chosen, observed = detect(plan, units.resample(Observed), [0])
    batches = make_batches(parameters["n_resamples"], units)
    outputs = map_tasks(
        _detect, (plan, null), batches, n_jobs=n_jobs, message="Testing for interaction"
    )
    null_chosen, values = map(np.concatenate, zip(*outputs, strict=True))
    singular_values = np.repeat(observed[0], 2)
    p_values = p_value(singular_values, values[:, 0])
    scree = Scree(
        n_sources=int(np.sum(p_values <= parameters["alpha"])),
        singular_values=singular_values,
        p_values=p_values,
        null=values[:, 0],
        parameters=dict(parameters),
    )
    return scree, chosen, null_chosen


def _detect(shared: tuple[Plan, Resamples], numbers: range) -> tuple[Array, Array]:
    return detect(*shared, numbers)
