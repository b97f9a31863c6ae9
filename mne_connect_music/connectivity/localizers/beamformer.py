"""The nulling beamformer, and the MIC scan that is built on it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..._checks import check_option, check_range, check_type
from ..._docs import fill_doc
from ..._references import cite, paragraphs
from ..._result import Result
from ..._words import count, in_band
from ...adapters.epochs.samples import load_epochs
from ...adapters.epochs.spectra import data_info
from ...adapters.head.anatomy import SubjectsDir
from ...adapters.head.grid import Estimate, SourceGrid
from ...adapters.head.leadfield import LeadField, check_forward, make_lead_field
from ...adapters.head.places import explain_places, places
from ...adapters.options import SharedOptions
from ...adapters.sensors.channels import choose_channels
from ...adapters.sensors.covariance import covariance_in_space
from ...adapters.sensors.filtering import apply_filters
from ...core.filters.beamformer import mic_scan, nulling_weights, strongest_topographies
from ...core.linalg import Array, unit_rows
from ...core.localize.subspace import roots
from ...core.spectral.coupling import coherency
from ...quality.delays import was_aligned
from ...quality.spectra import prepare
from ...wording.data import describe_spectra
from ...wording.head import describe_head, describe_naming
from .inputs import remembered, sensor_options, spectra_for_sources
from .sources import Sources

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...viz.figure import AxesLike


@dataclass(kw_only=True, repr=False, eq=False)
class NullingBeamformer(Result):
    """Filters that each pass one source and block the others.

    Made by :func:`make_nulling_beamformer`.

    Attributes
    ----------
    weights : array, shape (n_sources, n_channels)
        The filters, from sensor units to ampere-metres. They include projectors and the
        average reference.
    indices : array, shape (n_sources,)
        The voxels, as rows of ``forward['source_rr']``.
    ori : array, shape (n_sources, 3)
        The unit orientations in head coordinates.
    patterns : instance of Evoked
        The field of each source as a dipole of 1 Am, with source k at time k.
    parameters : dict
        The options of the analysis.
    """

    weights: Array
    indices: Array
    ori: Array
    patterns: mne.Evoked
    _gain: Array
    _grid: SourceGrid

    @property
    def grid(self) -> SourceGrid:
        """The voxels that were scanned.

        :meta private:
        """
        return self._grid

    @property
    def ch_names(self) -> list[str]:
        """The channels of the columns of ``weights``."""
        return list(self.patterns.ch_names)

    @property
    def pos(self) -> Array:
        """The (n_sources, 3) positions in head coordinates, in metres."""
        return self._grid.pos[self.indices]

    def gain(self) -> Estimate:
        """Map how much of each voxel's activity leaks into each filter.

        Returns
        -------
        stc : instance of SourceEstimate | VolSourceEstimate | MixedSourceEstimate
            The gain of filter k at time k, for the orientation that leaks most. With free
            orientations it is not zero at the blocked sources: only their own one is.
        """
        return self._grid.to_stc(self._gain)

    def apply(self, inst: Any, *, ch_type: str = "seeg") -> Any:
        """Turn sensor data into the sources' time courses.

        Parameters
        ----------
        inst : instance of Raw | instance of Epochs | instance of Evoked
            The data. If the filters were made on aligned channels, these are aligned too.
        ch_type : 'seeg' | 'dipole' | 'misc'
            The type of the new channels. MNE filters, averages and plots ``'seeg'`` by
            default, but labels it in volts. ``'dipole'`` has the right unit, and needs
            ``picks``.

        Returns
        -------
        sources : instance of Raw | instance of Epochs | instance of Evoked
            One channel for each source, in ampere-metres, with the events, metadata and
            annotations of the data.
        """
        check_option("ch_type", ch_type, ("seeg", "dipole", "misc"))
        names = [f"source {k}" for k in range(len(self.weights))]
        delays = self.parameters.get("align")
        if delays and hasattr(inst, "info") and not was_aligned(inst.info):
            inst = delays.apply(inst)
        return apply_filters(inst, self.weights, self.patterns.info, names, ch_type)

    @fill_doc
    def plot(
        self, *, subjects_dir: SubjectsDir = None, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot each filter's gain over the source space.

        Parameters
        ----------
        {subjects_dir}
        {axes}
        {show_and_figure}
        """
        from ...viz.glass import plot_gain

        return plot_gain(self, subjects_dir=subjects_dir, axes=axes, show=show)

    def _describe(self) -> str:
        sizes = f"{len(self.pos)} sources, {len(self.ch_names)} channels"
        return "\n".join([f"<NullingBeamformer | {sizes}>", *self._finding()[1:]])

    def _finding(self) -> list[str]:
        found = places(self._grid, self.indices)
        return [
            f"Filters for {count(len(found), 'source')}, each of which blocks the others.",
            *(f"  {k}: {place}" for k, place in enumerate(found)),
            *explain_places(found),
        ]

    def _methods(self) -> str:
        used, matrix = self.parameters, "covariance"
        if "fmin" in used:
            matrix = f"real cross-spectrum {in_band(used['fmin'], used['fmax'])}"
        filters = (
            f"A nulling beamformer {cite('nulling')} for {count(len(self.pos), 'dipole')} "
            f"was computed from the {matrix} (regularisation {used['reg']:g}): each filter "
            "has unit gain for its dipole, zero gain for the others, and otherwise the "
            "least variance."
        )
        naming = describe_naming(places(self._grid, self.indices))
        head = [describe_head(self._grid), *naming]
        return paragraphs(describe_spectra(used), head, filters)

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Gain", self.plot(show=False)


@mne.verbose
@fill_doc
def make_nulling_beamformer(
    inst: Any,
    forward: mne.Forward,
    sources: Sources | ArrayLike,
    *,
    ori: ArrayLike | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    reg: float = 0.05,
    info: mne.Info | None = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> NullingBeamformer:
    """Make a beamformer that keeps correlated sources apart.

    An LCMV beamformer cancels sources that are correlated. This one forces each filter's
    gain to zero at the other sources, so it cannot (Ewald 2014, 3.59).

    Parameters
    ----------
    inst : instance of Epochs | instance of CrossSpectralDensity | instance of Covariance
        The data. The last two need ``info``.
    {forward}
    sources : instance of Sources | array, shape (n_sources, 3)
        Found sources, whose band, channels and options are then the defaults. Or
        positions in head coordinates, which move to their nearest voxels.
    ori : array, shape (n_sources, 3) | None
        The orientations at those positions. ``None`` takes the strongest in the data.
    fmin, fmax : float | None
        The band of the cross-spectrum. With no band, epochs give their covariance.
    {reg}
    {info}
    {verbose}
    {options}

    Returns
    -------
    beamformer : instance of NullingBeamformer
        The filters.

    Examples
    --------
    >>> beamformer = epochs.make_nulling_beamformer(forward, sources)
    >>> beamformer.apply(epochs).compute_psd()
    """
    check_forward(forward)
    no_band = fmin is None and fmax is None and not remembered(sources)
    if isinstance(inst, mne.Covariance) or (no_band and isinstance(inst, mne.BaseEpochs)):
        if fmin is not None or fmax is not None:
            raise ValueError("A covariance has no frequencies. Leave out fmin and fmax.")
        info = data_info(inst, info)
        chosen = sensor_options(info, sources, options, inst)
        names, _ = choose_channels(
            info, chosen.picks, forward=forward, noise_cov=chosen.noise_cov
        )
        parts = [] if isinstance(inst, mne.Covariance) else [inst := load_epochs(inst)]
        quality, corrections = prepare(parts, info, names, chosen, (0.0, np.inf))
        space, real = covariance_in_space(inst, info, chosen, names, corrections)
        parameters = {"picks": list(space.ch_names), "rank": chosen.rank}
        parameters["align"] = quality.aligned and quality.delays
    else:
        spectra = spectra_for_sources(
            inst, sources, fmin, fmax, options, info=info, forward=forward
        )
        space, real, parameters = (
            spectra.space,
            spectra.mean_csd().real,
            spectra.parameters(),
        )
    lead = make_lead_field(forward, space)
    voxels, ori, fields, weights = _make_filters(lead, real, sources, ori, reg)
    return NullingBeamformer(
        weights=weights @ space.matrix,
        indices=voxels,
        ori=ori,
        patterns=space.to_evoked(fields.T, "source patterns"),
        _gain=np.linalg.norm(lead.gain @ weights.T, axis=0),
        _grid=lead.grid,
        parameters=parameters | {"reg": reg},
    )


@mne.verbose
@fill_doc
def apply_mic_scan(
    inst: Any,
    forward: mne.Forward,
    sources: Sources | ArrayLike,
    *,
    ori: ArrayLike | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    reg: float = 0.05,
    info: mne.Info | None = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> Any:
    """Map the imaginary coherency of each source with the rest of the brain.

    The sources are read through the nulling beamformer, and every other voxel through a
    DICS beamformer at the orientation of largest imaginary coherency (Ewald 2014, 3.2.4).
    Coherency depends on noise, so compare conditions with :func:`apply_wedge_scan`.

    Parameters
    ----------
    {inst}
    {forward}
    sources : instance of Sources | array, shape (n_sources, 3)
        The seeds, as in :func:`make_nulling_beamformer`.
    ori : array, shape (n_sources, 3) | None
        The orientations of seeds that are given as positions.
    {band}
    {reg}
    {info}
    {verbose}
    {options}

    Returns
    -------
    stc : instance of SourceEstimate | VolSourceEstimate | MixedSourceEstimate
        Values from 0 to 1, with seed k at time k.

    Examples
    --------
    >>> stc = epochs.apply_mic_scan(forward, sources)
    """
    check_forward(forward)
    spectra = spectra_for_sources(
        inst, sources, fmin, fmax, options, info=info, forward=forward
    )
    lead, csd = make_lead_field(forward, spectra.space), spectra.mean_csd()
    voxels, _, _, weights = _make_filters(lead, csd.real, sources, ori, reg)
    values = mic_scan(csd, weights, lead.bases, reg)
    # At the sources themselves, the nulling filters' values replace those of DICS.
    values[voxels] = 0
    np.maximum.at(values, voxels, np.abs(coherency(weights @ csd @ weights.T).imag))
    return lead.grid.to_stc(values)


def _make_filters(
    lead: LeadField, real: Array, sources: Any, ori: Any, reg: float
) -> tuple[Array, Array, Array, Array]:
    """Return the voxels, orientations, fields of unit dipoles, and filters."""
    whitener = roots(real, check_range("reg", reg, 0))[1]
    if isinstance(sources, Sources):
        sources, ori = sources.pos, sources.ori if ori is None else ori
    check_type("sources", sources, np.ndarray | list | tuple, "Sources or positions")
    voxels = lead.grid.nearest(sources)
    if ori is None:
        if lead.bases[:, voxels].any(axis=-1).sum() > len(real):
            raise ValueError(
                f"Data of rank {len(real)} cannot give the orientations of {len(voxels)} "
                "sources. Give them as ori, or use fewer sources."
            )
        topographies = strongest_topographies(real, whitener, lead.bases[:, voxels])
    else:
        ori = np.atleast_2d(np.asarray(ori, float))
        if ori.shape != (len(voxels), 3):
            raise ValueError(
                f"ori must have the shape {(len(voxels), 3)}, got {ori.shape}."
            )
        topographies = lead.topographies(voxels, ori)
    if not np.all(np.linalg.norm(topographies, axis=1) > 0):
        raise ValueError(
            "A source has no field at the sensors. Give it another position or orientation."
        )
    ori, fields = lead.dipoles(voxels, topographies)
    _check_independent(fields)
    return voxels, ori, fields, nulling_weights(whitener, fields)


def _check_independent(fields: Array) -> None:
    unit = unit_rows(fields)
    values, vectors = np.linalg.eigh(unit @ unit.T)
    if values[0] > 0.01:  # for two sources, a correlation of 0.99
        return
    # Those with over 1% of the mix that nearly cancels.
    involved = ", ".join(map(str, np.flatnonzero(np.abs(vectors[:, 0]) > 0.1)))
    if values[0] < 1e-10:
        raise ValueError(
            f"The topographies of the sources {involved} are collinear, so no filter can "
            "pass one and block the others. Leave one out, or move them apart."
        )
    warnings.warn(
        f"The topographies of the sources {involved} are nearly collinear, so their "
        "filters amplify noise and model errors. Leave one out, or move them apart.",
        RuntimeWarning,
        stacklevel=2,
    )
