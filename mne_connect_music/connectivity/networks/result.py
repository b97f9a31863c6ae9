"""The result of the whole analysis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..._docs import fill_doc
from ..._result import Result
from ...adapters.anatomy import SubjectsDir, position_columns
from ...adapters.containers import between_sources
from ...core.linalg import Array
from ...core.networks import evidence
from ..localizers.sources import Sources
from ..measures.gim import GIMSpectrum
from .n_sources import Scree
from .summary import summarize

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne_connectivity import SpectralConnectivity
    from pandas import DataFrame


@dataclass(kw_only=True, repr=False, eq=False)
class Networks(Result):
    """Interacting sources and their links, from :func:`find_networks`.

    Matrices have the shape (n_sources, n_sources). With a contrast, all values describe
    the difference between the conditions, except for ``psi``.

    Attributes
    ----------
    freq : float
        The analysed frequency in Hz, or the mean of the band's.
    p_value : float
        The p-value for any interaction at all.
    sources : instance of Sources
        The sources. There are none if nothing was found.
    source_p_values : array, shape (n_sources,)
        Each source's score against that of the same rank in the resamples.
    displacement : array, shape (n_sources,)
        How far each source moves between bootstrap samples: the root mean square, in
        metres. Errors of the head model come on top.
    scores : array
        The scalar Wedge MUSIC scores.
    p_values : array
        Each pair's ``evidence`` against the best pair of each resample, which corrects for
        all pairs. None is below ``p_value``.
    strength : array
        The size of the corrected imaginary coherency between the outputs of the nulling
        beamformer, from 0 to 1. For a contrast, the imaginary part is half the difference.
    strength_p_values : array
        Each strength against the strongest pair of each resample.
    psi, psi_std : array
        The phase slope index between those outputs, positive where the row leads, and its
        jackknife error. For a contrast, each pair has that of its stronger condition.
    stronger_in : array
        For a contrast, the index of the condition with the larger imaginary cross-spectrum.
        ``parameters['contrast']`` has the conditions' names.
    recurrence : array
        The share of bootstrap samples in which each pair is significant.
    partner_scores : array, shape (n_voxels, n_sources)
        The Wedge scan from each source.
    partner_p_values : array, shape (n_sources,) | None
        With ``test_scans``, the p-value of each scan's maximum.
    nulls : dict
        The null distributions of ``'pairs'`` (the evidence) and ``'strength'``, and with a
        column for each source, of ``'sources'`` and ``'partners'``.
    gim : instance of GIMSpectrum
        The GIM in 10 dimensions, in and around the band.
    scree : instance of Scree
        The evidence for the number of sources.
    n_units : int
        The number of independent epochs, or blocks of them, that were resampled.
    parameters : dict
        The options, and the ``'seed'`` that repeats the result as ``rng``.
    """

    freq: float
    p_value: float
    sources: Sources
    source_p_values: Array
    displacement: Array
    scores: Array
    p_values: Array
    strength: Array
    strength_p_values: Array
    psi: Array
    psi_std: Array
    stronger_in: Array
    recurrence: Array
    partner_scores: Array
    partner_p_values: Array | None
    nulls: dict[str, Array]
    gim: GIMSpectrum
    scree: Scree
    n_units: int

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The significant pairs (i, j) of sources, with i < j, best score first."""
        return [
            p for p in self._all_pairs() if self.p_values[p] <= self.parameters["alpha"]
        ]

    @property
    def evidence(self) -> Array:
        """The statistic that pairs are tested by: ``strength`` times log ``scores``."""
        return evidence(self.scores, self.strength)

    @property
    def drivers(self) -> list[int | None]:
        """The leading source of each of ``pairs``; None within two errors of no lead."""
        return [self._driver(*pair) for pair in self.pairs]

    @property
    def stc(self) -> Any:
        """The SC-MUSIC maps, with source k at time k; None if there is no source."""
        return self.sources.stc

    @property
    def partner_stc(self) -> Any:
        """The Wedge scans, with seed k at time k; None if there is no source."""
        return self.sources.grid.to_stc(self.partner_scores) if len(self.sources) else None

    @property
    def connectivity(self) -> SpectralConnectivity | None:
        """The scores, with ``p_values`` in its ``attrs``; None if there is no source."""
        if not len(self.sources):
            return None
        return between_sources(self.scores, self.freq, p_values=self.p_values.ravel())

    @fill_doc
    def to_data_frame(self, *, subjects_dir: SubjectsDir = None) -> DataFrame:
        """List all pairs of sources, best score first.

        Parameters
        ----------
        {subjects_dir}

        Returns
        -------
        table : instance of DataFrame
            One row for each pair, with its statistics and both positions. The column
            ``significant`` marks the links.
        """
        import pandas as pd

        i, j = np.array(self._all_pairs(), int).reshape(-1, 2).T
        columns = {
            "source_i": i,
            "source_j": j,
            "freq_hz": np.full(len(i), self.freq),
            "significant": self.p_values[i, j] <= self.parameters["alpha"],
            "score": self.scores[i, j],
            "p_value": self.p_values[i, j],
            "strength": self.strength[i, j],
            "strength_p_value": self.strength_p_values[i, j],
            "psi": self.psi[i, j],
            "psi_std": self.psi_std[i, j],
            "driver": pd.array(list(map(self._driver, i, j)), dtype="Int64"),
            "recurrence": self.recurrence[i, j],
        }
        if names := self.parameters["contrast"]:
            columns["stronger_in"] = [names[k] for k in self.stronger_in[i, j]]
        for suffix, ends in (("_i", i), ("_j", j)):
            voxels = self.sources.indices[ends]
            columns |= position_columns(self.sources.grid, voxels, subjects_dir, suffix)
            columns[f"displacement{suffix}_mm"] = 1e3 * self.displacement[ends]
        return pd.DataFrame(columns)

    def to_nifti(self, *, partners: bool = False) -> Any:
        """Export the maps of a volume source space.

        Parameters
        ----------
        partners : bool
            Whether to export the Wedge scans in place of the SC-MUSIC maps.

        Returns
        -------
        image : instance of Nifti1Image
            One volume for each source. Write it with ``image.to_filename``.
        """
        return self.sources.grid.to_nifti(self.partner_stc if partners else self.stc)

    @fill_doc
    def plot(
        self, *, subjects_dir: SubjectsDir = None, axes: Any = None, show: bool = True
    ) -> Figure:
        """Plot sources and links in a glass brain, or in the source space's outline.

        Parameters
        ----------
        {subjects_dir}
        {axes}
        {show}

        Returns
        -------
        fig : instance of Figure
            The figure.
        """
        from ...viz.glass import plot_networks

        return plot_networks(self, subjects_dir=subjects_dir, axes=axes, show=show)

    @fill_doc
    def plot_3d(self, *, subjects_dir: SubjectsDir = None, **kwargs: Any) -> mne.viz.Brain:
        """Show the maps, the sources and their links in MNE's 3D viewer.

        Parameters
        ----------
        {subjects_dir}
        **kwargs
            ``partners=True`` shows the Wedge scans in place of the SC-MUSIC maps. The rest
            is passed on to :func:`plot_links`.

        Returns
        -------
        brain : instance of Brain
            The viewer.
        """
        from ...viz.brain import plot_networks_3d

        return plot_networks_3d(self, subjects_dir=subjects_dir, **kwargs)

    def _all_pairs(self) -> list[tuple[int, int]]:
        i, j = np.triu_indices(len(self.scores), 1)
        return [
            (int(i[k]), int(j[k])) for k in np.argsort(-self.scores[i, j], kind="stable")
        ]

    def _driver(self, i: int, j: int) -> int | None:
        if abs(self.psi[i, j]) <= 2 * self.psi_std[i, j]:
            return None
        return i if self.psi[i, j] > 0 else j

    def _describe(self) -> str:
        return summarize(self)

    def _table(self) -> DataFrame:
        return self.to_data_frame()

    def _tables(self) -> dict[str, DataFrame]:
        sources = self.sources.to_data_frame().assign(
            p_value=self.source_p_values, displacement_mm=1e3 * self.displacement
        )
        return {"_pairs": self._table(), "_sources": sources}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        from ...viz.networks import network_figures

        return network_figures(self)
