"""The result of the whole analysis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..._docs import fill_doc
from ..._result import Result
from ...adapters.containers import between_sources, to_connectivity
from ...adapters.epochs.fingerprint import Fingerprint
from ...adapters.head.anatomy import SubjectsDir
from ...adapters.head.grid import Estimate
from ...adapters.head.places import places
from ...core.graphs import connected_sets
from ...core.linalg import Array
from ...core.localize.nearness import is_local
from ...core.localize.votes import FEW_SAMPLES, FIRM
from ...core.spectral.direction import CLEAR_LEAD
from ...quality.inspection import Quality
from ..localizers.map_result import InteractionMap
from ..localizers.sources import Sources
from ..measures.gim import GIMSpectrum
from . import summary
from .consensus import Candidates
from .methods import describe_networks
from .n_sources import Scree

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne_connectivity import SpectralConnectivity
    from nibabel import Nifti1Image
    from pandas import DataFrame

    from ...viz.figure import AxesLike


@dataclass(kw_only=True, repr=False, eq=False)
class Networks(Result):
    """Networks of interacting sources, from :func:`find_networks`.

    The links, ``pairs``, are significant, and come back in at least 40% of the bootstrap
    samples with both ends within 3 cm. ``sources`` are their ends, each at its mean
    position there, and ``networks`` groups them. With ``n_bootstraps=0`` they are the
    significant links of the data's single fit.

    Matrices have the shape (n_sources, n_sources). With a contrast, the links are those
    that differ, and all values but ``psi``, ``direction`` and ``coupling`` describe the
    difference.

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
        all pairs. None is below ``p_value``. A link of ``pooled`` has that of its own test.
    strength : array
        The size of the corrected imaginary coherency between the outputs of the nulling
        beamformer, from 0 to 1. For a contrast, the imaginary part is half the difference.
    strength_p_values : array
        Each strength against the strongest pair of each resample.
    psi, psi_std : array
        The phase slope index between those outputs, positive where the row leads, and its
        jackknife error. For a contrast, each pair has that of its stronger condition.
    direction : array | None
        The phase slope that is pooled over several steps in frequency, in units of its
        error. ``drivers`` goes by it.
    stronger_in : array
        For a contrast, the index of the condition with the larger imaginary cross-spectrum.
        ``parameters['contrast']`` has the conditions' names.
    recurrence : array
        The share of bootstrap samples that have each pair, at twice ``alpha``.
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
        The links in no order. Read ``pairs``.
    candidates : object | None
        The links that do not recur, which :meth:`to_data_frame` lists.
    interaction_map : instance of InteractionMap | None
        How much each place is coupled to the rest of the head, links or none.
    density : array, shape (n_voxels,) | None
        The size of that map's values, where interaction was found.
    patterns : instance of Evoked | None
        Each source's field as the data have it: the dipole's, and all that the fit misses
        and that goes with this source. Source k is at time k.
    coupling : array, shape (n_conditions, n_freqs, n_sources, n_sources) | None
        The corrected imaginary coherency at ``gim.freqs``. Its sign changes with those of
        the dipoles, which are arbitrary: ``drivers`` has the direction.
    stronger_overall : int | None
        For a contrast, the index of the condition that has more of the interaction
        in which the two differ.
    pooled : instance of Networks | None
        For a contrast, the networks of both conditions together. Its ``difference`` and
        ``difference_p_values`` test each of their links between the conditions.
    difference, difference_p_values : array, shape (n_pairs,) | None
        For each of a contrast's ``pairs``, its strength in the first condition less that
        in the second, and its p-value. For a link that was found in the difference itself,
        the choice inflates the first.
    quality : object | None
        What ``align`` and ``clean`` found and did. It prints as sentences, and has
        ``delays`` (:class:`ChannelDelays`), ``left_out`` (the faulty channels),
        ``patterns`` and ``pattern_kinds`` (what was projected out), and the epochs'
        ``weights``.
    cautions : list of str
        Those of ``sources.notes`` that put the finding in doubt, such as line noise.
    doubts : list of str
        For each source, why it may be no brain source at that place, or ``''``. The list
        is empty in a result whose sources were not judged.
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
    cautions: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    direction: Array | None = None
    interaction_map: InteractionMap | None = None
    pooled: Networks | None = None
    difference: Array | None = None
    difference_p_values: Array | None = None

    @property
    def alpha(self) -> float:
        """The significance level.

        :meta private:
        """
        return self.parameters["alpha"]

    @property
    def conditions(self) -> tuple[str, ...]:
        """The names of a contrast's two conditions; empty without a contrast."""
        return tuple(self.parameters["contrast"] or ())

    @property
    def ranked_pairs(self) -> list[tuple[int, int]]:
        """All pairs of sources, best score first.

        :meta private:
        """
        i, j = np.triu_indices(len(self.scores), 1)
        order = np.argsort(-self.scores[i, j], kind="stable")
        return [(int(i[k]), int(j[k])) for k in order]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The links, as pairs (i, j) of sources with i < j, best score first."""
        if self.links is not None:
            return [pair for pair in self.ranked_pairs if pair in self.links]
        return [pair for pair in self.ranked_pairs if self.p_values[pair] <= self.alpha]

    @property
    def networks(self) -> list[list[int]]:
        """The sources of each network, which are the connected sets of ``pairs``.

        The network of the first pair comes first. Two followers of one driver share its
        rhythm, so they may be linked too, with no connection of their own.
        """
        return connected_sets(self.pairs)

    @property
    def firm(self) -> list[bool]:
        """For each of ``pairs``, whether it is firm, or only tentative.

        A firm link is in 85% of at least 20 bootstrap samples. :doc:`/validation` says how
        often each kind comes back in new data.
        """
        enough = self.parameters["n_bootstraps"] >= FEW_SAMPLES
        return [bool(enough and self.recurrence[pair] >= FIRM) for pair in self.pairs]

    @property
    def kinds(self) -> list[str]:
        """For each of ``pairs``, ``'distant'`` or ``'local'``.

        The ends of a local link are closer than the data can separate: within 3 cm, or
        within their spreads. That is a wave in one patch, not a link between regions.
        """
        ends = np.array(self.pairs, int).reshape(-1, 2)
        local = is_local(self.sources.pos[ends], self.displacement[ends].sum(axis=1))
        return ["local" if near else "distant" for near in local]

    @property
    def evidence(self) -> Array:
        """The statistic that pairs are tested by, which is their ``strength``."""
        if "search" in self.parameters:
            return self.strength.copy()
        return self.strength * np.log(self.scores)  # as the search for pairs had it

    @property
    def drivers(self) -> list[int | None]:
        """The leading source of each of ``pairs``; None within two errors of no lead."""
        return [self.driver(*pair) for pair in self.pairs]

    @property
    def stc(self) -> Estimate | None:
        """The sources' MUSIC maps, with source k at time k.

        With interaction but no link, it is the one map ``density``. Without either, None.
        """
        if not len(self.sources) and self.density is not None:
            return self.sources.grid.to_stc(self.density[:, None])
        return self.sources.stc

    @property
    def partner_stc(self) -> Estimate | None:
        """The Wedge scans, with seed k at time k; None if there is no source."""
        return self.sources.grid.to_stc(self.partner_scores) if len(self.sources) else None

    @property
    def connectivity(self) -> SpectralConnectivity | None:
        """The scores of all pairs, links or not; None if there is no source.

        Its ``attrs`` have the ``p_values``. For a figure, take ``link_connectivity``.
        """
        if not len(self.sources):
            return None
        return between_sources(self.scores, self.freq, p_values=self.p_values.ravel())

    @property
    def link_connectivity(self) -> SpectralConnectivity | None:
        """The links' strengths, and 0 for other pairs; None if there is no source.

        Its ``names`` are the sources' regions, each with the source's number.
        """
        if not len(self.sources):
            return None
        linked = np.zeros(self.strength.shape, bool)
        for i, j in self.pairs:
            linked[i, j] = linked[j, i] = True
        ends = places(self.sources.grid, self.sources.indices)
        names = [f"{place.name} ({k})" for k, place in enumerate(ends)]
        values = np.where(linked, self.strength, 0.0).reshape(-1, 1)
        return to_connectivity(values, [self.freq], names, "strength")

    def driver(self, i: int, j: int) -> int | None:
        """Return the one of two sources that leads, as in ``drivers``.

        :meta private:
        """
        value, error = self.psi[i, j], self.psi_std[i, j]
        if self.direction is not None:
            value, error = self.direction[i, j], 1
        return None if abs(value) <= CLEAR_LEAD * error else i if value > 0 else j

    @fill_doc
    def to_data_frame(self, *, subjects_dir: SubjectsDir = None) -> DataFrame:
        """List the links, the other pairs of sources by score, and then the candidates.

        Parameters
        ----------
        {subjects_dir}

        Returns
        -------
        table : instance of DataFrame
            One row for each pair, with its regions, its MNI305 and head coordinates and
            its statistics. The column ``significant`` marks the links, ``network`` is
            their place in ``networks``, and ``firm`` says which are. A candidate, which
            too few bootstrap samples had, has positions and a ``recurrence`` only.
        """
        from .tables import all_pairs

        return all_pairs(self, subjects_dir)

    def to_nifti(self, *, partners: bool = False) -> Nifti1Image:
        """Export the maps of a volume source space.

        Parameters
        ----------
        partners : bool
            Whether to export the Wedge scans in place of the SC-MUSIC maps.

        Returns
        -------
        image : instance of Nifti1Image
            One volume for each map of ``stc``. Write it with ``image.to_filename``.
        """
        return self.sources.grid.to_nifti(self.partner_stc if partners else self.stc)

    @fill_doc
    def plot(
        self, *, subjects_dir: SubjectsDir = None, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot the networks on the brain, each in one colour, above their scalp patterns.

        Firm links are solid, tentative ones dashed, and local ones loops. A doubted source
        is hollow. Two followers of one driver are linked too. Without a link, the figure
        shows where the interaction is. Given ``axes``, it leaves out the patterns.

        Parameters
        ----------
        {subjects_dir}
        {axes}
        {show_and_figure}
        """
        from ...viz.networks import plot_networks

        return plot_networks(self, subjects_dir=subjects_dir, axes=axes, show=show)

    @fill_doc
    def plot_3d(
        self, *, subjects_dir: SubjectsDir = None, partners: bool = False, **kwargs: Any
    ) -> mne.viz.Brain:
        """Show the networks in MNE's 3D viewer, in the colours of :meth:`plot`.

        Parameters
        ----------
        {subjects_dir}
        partners : bool
            Whether to show the Wedge scans in place of the SC-MUSIC maps.
        **kwargs
            Options of :func:`mne.viz.plot_source_estimates`, as in :func:`plot_links`.

        Returns
        -------
        brain : instance of Brain
            The viewer.
        """
        from ...viz.brain import plot_networks_3d

        return plot_networks_3d(self, partners, kwargs | {"subjects_dir": subjects_dir})

    def _describe(self) -> str:
        return summary.summarize(self)

    def _finding(self) -> list[str]:
        return summary.finding(self)

    def _quality(self) -> list[str]:
        return summary.data_quality(self)

    def _evidence(self) -> list[str]:
        return summary.evidence(self)

    def _methods(self) -> str:
        return describe_networks(self)

    def _table(self) -> DataFrame:
        from .tables import link_table

        return link_table(self)

    def _tables(self) -> dict[str, DataFrame]:
        from .tables import file_tables

        return file_tables(self)

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        from ...viz.networks import network_figures

        return network_figures(self)

    def _quality_figures(self) -> Iterator[tuple[str, Figure]]:
        from ...viz.networks import quality_figures

        return quality_figures(self.quality)
