"""The global interaction measure over frequency."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import mne
import numpy as np

from ..._checks import Seed, check_count, make_seed
from ..._docs import fill_doc
from ..._references import cite, paragraphs
from ..._result import Result
from ...adapters.epochs.independence import number_units
from ...adapters.epochs.spectra import Spectra
from ...adapters.epochs.transform import inside_band
from ...adapters.options import Options, SharedOptions
from ...core.linalg import Array, mix, whiten
from ...core.spectral import gim as core
from ...core.spectral.spectra import group_rows
from ...core.stats.p_values import jackknife_error
from ...core.stats.resampling import Flips
from ...quality.spectra import corrected_spectra
from ...wording.data import describe_spectra

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from ...viz.figure import AxesLike

_N_BUTTERFLY = 300  # channel pairs: more lines would only fill the figure
_N_REVERSALS = 20  # their mean errs by under a quarter of the null's own spread
# The GIM is not regularised, so whitening magnifies rounding, by 1 over the least
# eigenvalue of the real coherency. Up to this, single precision errs by a percent at most.
_MOST_MAGNIFIED = 1e5


@dataclass(kw_only=True, repr=False, eq=False)
class GIMSpectrum(Result):
    """The total lagged interaction at each frequency, from :func:`compute_gim`.

    Attributes
    ----------
    freqs : array, shape (n_freqs,)
        The frequencies in Hz.
    gim : array, shape (n_freqs,)
        The global interaction measure.
    bias : array, shape (n_freqs,)
        Its expected value without interaction. NaN for a cross-spectral density.
    std : array, shape (n_freqs,)
        Its jackknife standard error. NaN for a cross-spectral density.
    prominence : array, shape (n_freqs,)
        The GIM over the mean of its values 3 Hz to either side, minus 1.
    imcoh : array, shape (n_pairs, n_freqs)
        The imaginary coherency of up to 300 channel pairs, for the plot.
    parameters : dict
        The options of the analysis.
    """

    freqs: Array
    gim: Array
    bias: Array
    std: Array
    prominence: Array
    imcoh: Array

    @property
    def n_dims(self) -> int | None:
        """The number of dimensions that the data were reduced to, if they were.

        :meta private:
        """
        return self.parameters.get("n_dims")

    def peak(self, fmin: float = 0.0, fmax: float = np.inf) -> float:
        """Find the frequency at which the GIM stands out most from its neighbours.

        Parameters
        ----------
        fmin, fmax : float
            The band to search, in Hz.

        Returns
        -------
        freq : float
            The frequency with the largest ``prominence``. There always is one, so it
            is no evidence of interaction.
        """
        inside = inside_band(self.freqs, fmin, fmax)
        if not inside.any():
            raise ValueError(
                f"The band {fmin:g}-{fmax:g} Hz contains no frequency bin of this "
                f"spectrum, which covers {self.freqs[0]:g}-{self.freqs[-1]:g} Hz."
            )
        return float(self.freqs[inside][self.prominence[inside].argmax()])

    @fill_doc
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Plot the GIM with its bias and error band, and the imaginary coherency.

        Parameters
        ----------
        {axes}
        {show_and_figure}
        """
        from ...viz.spectra import plot_gim

        return plot_gim(self, axes=axes, show=show)

    def _describe(self) -> str:
        return (
            f"<GIMSpectrum | {len(self.freqs)} frequencies, {self.freqs[0]:g}-"
            f"{self.freqs[-1]:g} Hz, most prominent at {self.peak():g} Hz>"
        )

    def _finding(self) -> list[str]:
        return [
            f"In {self.freqs[0]:g}-{self.freqs[-1]:g} Hz, the global interaction measure "
            f"(GIM) stands out most at {self.peak():g} Hz.",
            "Every spectrum has such a peak, so that is no evidence of interaction.",
        ]

    def _methods(self) -> str:
        used = self.parameters
        reduced = f", in the {self.n_dims} dimensions with the most interaction"
        error = ", with its jackknife error" if np.isfinite(self.std).any() else ""
        bias = "the noise floor for the number of independent estimates"
        if self.n_dims and self.n_dims < used.get("data_rank", len(used["picks"])):
            number = used.get("n_reversals", _N_REVERSALS)
            bias = f"its mean over {number} random time reversals of the epochs"
        analysis = [
            f"The global interaction measure {cite('gim')} was computed from "
            f"{self.freqs[0]:g} to {self.freqs[-1]:g} Hz"
            f"{reduced * bool(self.n_dims)}{error}.",
            f"Its bias was taken as {bias}." * bool(np.isfinite(self.bias).any()),
            "A bin's prominence was its excess over the mean of the bins "
            f"{core.NEIGHBOUR_HZ:g} Hz to either side, as a share of that mean.",
        ]
        return paragraphs(describe_spectra(used), analysis)

    def _table(self) -> DataFrame:
        import pandas as pd

        names = ("gim", "bias", "std", "prominence")
        return pd.DataFrame({"freq_hz": self.freqs} | {n: getattr(self, n) for n in names})

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Interaction over frequency", self.plot(show=False)


@mne.verbose
@fill_doc
def compute_gim(
    inst: mne.BaseEpochs | mne.time_frequency.CrossSpectralDensity,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    n_dims: int | None = None,
    info: mne.Info | None = None,
    rng: Seed = 0,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> GIMSpectrum:
    """Compute the global interaction measure (GIM) at each frequency.

    The GIM sums the lagged interaction in all channels, and does not change under any
    invertible mixing of them (Ewald 2014, 3.17).

    Parameters
    ----------
    {inst}
    {band}
    n_dims : int | None
        Keep only this many directions, those with the largest imaginary part. With a
        few minutes of data or less, the full GIM is mostly bias, and 10 shows peaks
        much better. The bias then comes from 20 random time reversals.
    {info}
    {rng}
    {verbose}
    {options}

    Returns
    -------
    spectrum : instance of GIMSpectrum
        The GIM, its bias and standard error, and the choice of frequency.

    Examples
    --------
    >>> epochs.compute_gim(fmin=2, fmax=40, n_dims=10).peak(8, 13)
    11.0
    """
    n_dims = None if n_dims is None else check_count("n_dims", n_dims, 2)
    chosen = Options.from_keywords(options)
    spectra = corrected_spectra(
        inst, fmin, fmax, chosen, info=info, margin=core.NEIGHBOUR_HZ
    )
    size = min(n_dims or spectra.space.rank, spectra.space.rank)
    purpose = f"the GIM in {size} dimensions (a lower n_dims needs fewer)"
    # A complex estimate gives two real dimensions, and the jackknife leaves one out.
    spectra.require_estimates(size // 2 + 2, purpose, per_bin=True)
    return measure_gim(spectra, n_dims, make_seed(rng), spectra.inside)


def measure_gim(
    spectra: Spectra,
    n_dims: int | None,
    seed: int,
    shown: Array,
    n_reversals: int = _N_REVERSALS,
) -> GIMSpectrum:
    """Make the spectrum of the bins ``shown``; the others serve as neighbours."""
    space = spectra.space
    first, second = np.triu_indices(len(space.inverse), 1)
    step = -(-len(first) // _N_BUTTERFLY)
    values, imcoh = np.zeros(len(spectra.freqs)), []
    bias, std = np.full((2, len(values)), np.nan)
    units = np.arange(spectra.z.shape[1])
    if spectra.transform is not None:
        units = number_units(spectra, guard=False)
        reversals = Flips(spectra.z, units, seed=seed).draw(range(n_reversals))
        count = spectra.transform.count_independent(spectra.onsets)
    for k, z in enumerate(spectra.z):
        flips = Flips(z[None], units)  # of one bin, so that no other is kept in memory
        csd = flips.csd([0])
        axes = core.reduction(csd.imag, n_dims)
        reduced = axes @ csd @ axes.T
        values[k] = core.gim(reduced.real, reduced.imag)
        if not shown[k]:
            continue
        # The imaginary coherency of some pairs of channels, without making all.
        size = np.sqrt(np.vecdot(space.inverse @ csd.real, space.inverse))
        rows = space.inverse / np.where(size > 0, size, np.inf)[:, None]
        imcoh.append(np.vecdot((rows @ csd.imag)[first[::step]], rows[second[::step]]))
        if spectra.transform is None:
            continue
        white, rank = whiten(csd.real)
        if n_dims is None or n_dims >= rank:
            bias[k] = rank * (rank - 1) / (4 * count[k])  # the noise floor (3.42)
        elif units.any():  # the reduction picks the largest noise, which no formula covers
            rough = bool(np.max(np.diag(csd.real) @ white**2) < _MOST_MAGNIFIED)
            bias[k] = core.gim(*flips.spectra([0], reversals, rough), n_dims).mean()
        if units.max() > 1:
            std[k] = jackknife_error(core.leave_one_out(group_rows(mix(z, axes.T), units)))
    return GIMSpectrum(
        freqs=spectra.freqs[shown],
        gim=values[shown],
        bias=bias[shown],
        std=std[shown],
        prominence=core.prominence(values, core.neighbours(spectra.freqs))[shown],
        imcoh=np.array(imcoh).T,
        parameters=spectra.parameters()
        | {"n_dims": n_dims, "seed": seed, "n_reversals": n_reversals},
    )
