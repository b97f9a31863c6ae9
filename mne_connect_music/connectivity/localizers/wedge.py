"""Wedge MUSIC for given sources: which of them interact, and with what else."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

import mne

from ..._docs import fill_doc
from ...adapters.containers import between_sources
from ...adapters.epochs.spectra import Spectra
from ...adapters.head.leadfield import check_forward, make_lead_field
from ...adapters.options import SharedOptions
from ...core.linalg import Array
from ...core.localize.subspace import Planes
from ...core.localize.wedge import scalar_scores, scan_scores
from .inputs import (
    check_n_sources,
    interaction_planes,
    remembered,
    spectra_for_sources,
    unit_topographies,
)
from .sources import Sources

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity


@mne.verbose
@fill_doc
def apply_wedge_music(
    inst: Any,
    sources: Sources | mne.Evoked,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    n_sources: int | None = None,
    subspace: str | None = None,
    contrast: Any = None,
    reg: float | None = None,
    info: mne.Info | None = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> SpectralConnectivity:
    """Score the interaction between each pair of sources.

    The score says by what factor a pair's contribution can shrink the imaginary
    cross-spectrum (Ewald 2014, 3.77). It is near 1 for sources that do not interact, and
    grows without bound for those that do. It is a fit, not a strength.

    Parameters
    ----------
    {inst}
    {wedge}

    Returns
    -------
    scores : instance of SpectralConnectivity
        The full, symmetric matrix, at the mean frequency of the band.

    Examples
    --------
    >>> epochs.apply_wedge_music(sources).get_data("dense")[..., 0]
    """
    spectra = spectra_for_sources(
        inst, sources, fmin, fmax, options, info=info, contrast=contrast
    )
    planes, seeds = _prepare(spectra, sources, n_sources, subspace, reg)
    scores = scalar_scores(Planes(planes.basis[None], planes.sigma[None]), seeds[None])
    return between_sources(scores[0], spectra.freqs[spectra.inside].mean())


@mne.verbose
@fill_doc
def apply_wedge_scan(
    inst: Any,
    forward: mne.Forward,
    sources: Sources | mne.Evoked,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    n_sources: int | None = None,
    subspace: str | None = None,
    contrast: Any = None,
    reg: float | None = None,
    info: mne.Info | None = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> Any:
    """Scan the brain for the partner of each source.

    Each voxel gets the score of :func:`apply_wedge_music` for its best orientation
    (Ewald 2014, 3.75).

    Parameters
    ----------
    {inst}
    {forward}
    {wedge}

    Returns
    -------
    stc : instance of SourceEstimate | VolSourceEstimate | MixedSourceEstimate
        The scan of seed k at time k.

    Examples
    --------
    >>> stc = epochs.apply_wedge_scan(forward, sources)
    >>> partners = stc.data.argmax(axis=0)
    """
    check_forward(forward)
    spectra = spectra_for_sources(
        inst,
        sources,
        fmin,
        fmax,
        options,
        info=info,
        contrast=contrast,
        forward=forward,
    )
    planes, seeds = _prepare(spectra, sources, n_sources, subspace, reg)
    lead = make_lead_field(forward, spectra.space)
    return lead.grid.to_stc(scan_scores(planes, lead.bases, seeds))


def _prepare(
    spectra: Spectra,
    sources: Any,
    n_sources: int | None,
    subspace: str | None,
    reg: float | None,
) -> tuple[Planes, Array]:
    """Take each setting from the call, else from the sources, else its default."""
    seeds = unit_topographies(sources, spectra.space)
    given = {"n_sources": n_sources, "subspace": subspace, "reg": reg}
    chosen: dict[str, Any] = {
        "n_sources": max(len(seeds), 2),
        "subspace": "imcoh",
        "reg": 0.05,
    }
    chosen |= remembered(sources) | {k: v for k, v in given.items() if v is not None}
    count, name, share = (chosen[key] for key in given)
    count = check_n_sources(count, spectra.space, 0, name, recursive=False)
    return interaction_planes(spectra, count, name, share), seeds
