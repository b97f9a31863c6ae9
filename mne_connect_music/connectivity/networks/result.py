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
from ...adapters.fingerprint import Fingerprint
from ...core.linalg import Array
from ...core.networks import evidence
from ...quality.inspection import Quality
from ..localizers.sources import Sources
from ..measures.gim import GIMSpectrum
from .consensus import Candidates
from .n_sources import Scree
from .summary import summarize

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne_connectivity import SpectralConnectivity
    from pandas import DataFrame

_LOCAL = 0.03  # metres


@dataclass(kw_only=True, repr=False, eq=False)
class Networks(Result):
    """Interacting sources and their links, from :func:`find_networks`.

    The links, ``pairs``, are those that are significant in at least half of the
    bootstrap samples, with both ends within 25 mm. ``sources`` are their ends, each at its
    mean position in those samples. Without a vote (``n_bootstraps=0``, or a file of format
    1) they are the significant pairs and all the sources of the data's single fit.

    Matrices have the shape (n_sources, n_sources). With a contrast, all values describe
    the difference between the conditions, except for ``psi`` and ``coupling``.

    Attributes
    ----------
    freq : float
        The most prominent of the analysed frequencies in Hz, or for ``freq='band'`` their
        mean. ``sources.parameters`` has their range, as ``'fmin'`` and ``'fmax'``.
    p_value : float
        The p-value for any interaction at all.
    sources : instance of Sources
        The sources. There are none if no link was found.
    source_p_values : array, shape (n_sources,)
        Each source's score against that of the same rank in the resamples.
    displacement : array, shape (n_sources,)
        Each source's spread over the bootstrap samples that have its links: the root mean
        square distance, in metres. Errors of the head model come on top.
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
    links : list of tuple | None
        The outcome of the vote, if there was one. Read ``pairs``.
    candidates : object | None
        The links that do not recur, which :meth:`to_data_frame` lists.
    density : array, shape (n_voxels,) | None
        Where the interaction is, whether or not it forms links: the strength of the best
        pair of a fitted source near each voxel (a Gaussian of 12.5 mm), averaged over the
        bootstrap samples.
    patterns : instance of Evoked | None
        Each source's field as the data have it: the dipole's, projected on the signal
        subspace. Source k is at time k.
    coupling : array, shape (n_conditions, n_freqs, n_sources, n_sources) | None
        The corrected imaginary coherency at ``gim.freqs``, positive where the row leads.
    stronger_overall : int | None
        For a contrast, the index of the condition that has more of the interaction
        in which the two differ.
    quality : object | None
        What ``align`` and ``clean`` found and did. It prints as sentences, and has
        ``delays`` (:class:`ChannelDelays`), ``left_out`` (the faulty channels),
        ``patterns`` and ``pattern_kinds`` (what was projected out), and the epochs'
        ``weights``.
    fingerprint : object | None
        What lets :func:`measure_links` know these epochs again.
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
    links: list[tuple[int, int]] | None = None
    candidates: Candidates | None = None
    density: Array | None = None
    patterns: mne.Evoked | None = None
    coupling: Array | None = None
    stronger_overall: int | None = None
    quality: Quality | None = None
    fingerprint: Fingerprint | None = None

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The links, as pairs (i, j) of sources with i < j, best score first."""
        if self.links is not None:
            return [pair for pair in self._all_pairs() if pair in self.links]
        return [
            p for p in self._all_pairs() if self.p_values[p] <= self.parameters["alpha"]
        ]

    @property
    def kinds(self) -> list[str]:
        """For each of ``pairs``, ``'distant'`` or ``'local'``.

        The ends of a local link are closer than the data can separate: within 3 cm, or
        within their spreads. That is a wave in one patch, not a link between regions.
        """
        pos, spread = self.sources.pos, np.nan_to_num(self.displacement)
        return [_kind(pos[[i, j]], spread[i] + spread[j]) for i, j in self.pairs]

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
        """The SC-MUSIC maps, with source k at time k.

        With interaction but no link, it is the one map ``density``. Without either, None.
        """
        if not len(self.sources) and self.density is not None:
            return self.sources.grid.to_stc(self.density[:, None])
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
        """List all pairs of sources, best score first, and then the candidates.

        Parameters
        ----------
        {subjects_dir}

        Returns
        -------
        table : instance of DataFrame
            One row for each pair, with its statistics and both positions. The column
            ``significant`` marks the links. A candidate, which too few bootstrap samples
            had, has positions and a ``recurrence`` only.
        """
        import pandas as pd

        i, j = np.array(self._all_pairs(), int).reshape(-1, 2).T
        columns = {
            "source_i": i,
            "source_j": j,
            "freq_hz": np.full(len(i), self.freq),
            "significant": np.array(
                [pair in self.pairs for pair in self._all_pairs()], bool
            ),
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
        pos, spread = self.sources.pos, np.nan_to_num(self.displacement)
        columns["kind"] = [
            _kind(pos[[a, b]], spread[a] + spread[b]) for a, b in self._all_pairs()
        ]
        table = pd.DataFrame(columns)
        if self.candidates is None or not len(voxels := self.candidates.voxels):
            return table
        grid = self.sources.grid
        more: dict[str, Any] = {
            "freq_hz": self.freq,
            "significant": False,
            "recurrence": self.candidates.recurrence,
        }
        more |= position_columns(grid, voxels[:, 0], subjects_dir, "_i")
        more |= position_columns(grid, voxels[:, 1], subjects_dir, "_j")
        more["kind"] = [_kind(ends, 0.0) for ends in grid.pos[voxels]]
        table = table.astype({"source_i": "Int64", "source_j": "Int64"})
        table = table.reindex(range(len(table) + len(voxels)))
        for name, values in more.items():
            own = list(table[name][: len(i)])
            table[name] = own + list(np.broadcast_to(values, len(voxels)))
        return table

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


def _kind(ends: Array, spread: float) -> str:
    return (
        "local" if np.linalg.norm(ends[0] - ends[1]) <= max(_LOCAL, spread) else "distant"
    )
