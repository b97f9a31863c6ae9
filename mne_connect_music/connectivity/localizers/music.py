"""MUSIC, RAP-MUSIC and SC-MUSIC."""

import warnings
from typing import Any, Unpack

import mne
import numpy as np

from ..._docs import fill_doc
from ...adapters.head.leadfield import LeadField, check_forward, make_lead_field
from ...adapters.options import Options, SharedOptions
from ...core.linalg import Array
from ...core.localize.music import Remainder, scan
from ...core.localize.peaks import local_maxima
from ...core.localize.scmusic import Effort, MusicFit, rap_music, sc_music
from ...core.localize.subspace import leading_axes
from .inputs import band_spectra, check_n_sources, interaction_planes
from .sources import Sources, make_sources

# A turn of 1e-5 changes no printed score. The limits only end a fit that would not settle.
_EFFORT = Effort(tolerance=1e-5, n_sweeps=40, n_rounds=30)


@mne.verbose
@fill_doc
def apply_music(
    inst: Any,
    forward: mne.Forward,
    n_sources: int,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    subspace: str = "imcoh",
    contrast: Any = None,
    reg: float = 0.05,
    info: mne.Info | None = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> Sources:
    """Localise sources as the highest peaks of a single MUSIC scan.

    Peaks can merge, and then there are fewer sources than asked for, with a warning.
    :func:`apply_sc_music` separates them.

    Parameters
    ----------
    {localizer}

    Returns
    -------
    sources : instance of Sources
        The sources, which all have the same map.

    Examples
    --------
    >>> sources = epochs.apply_music(forward, 2, fmin=9, fmax=11)
    """
    return _localize(
        "MUSIC",
        inst,
        forward,
        n_sources,
        (fmin, fmax),
        subspace,
        reg,
        options,
        contrast=contrast,
        info=info,
    )


@mne.verbose
@fill_doc
def apply_rap_music(
    inst: Any,
    forward: mne.Forward,
    n_sources: int,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    subspace: str = "imcoh",
    contrast: Any = None,
    reg: float = 0.05,
    info: mne.Info | None = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> Sources:
    """Localise sources one by one, each with the earlier ones projected out.

    This is RAP-MUSIC (Mosher and Leahy 1999), on a subspace of the cross-spectrum.

    Parameters
    ----------
    {localizer}

    Returns
    -------
    sources : instance of Sources
        The sources, in the order in which they were found.

    Examples
    --------
    >>> sources = epochs.apply_rap_music(forward, 4, fmin=9, fmax=11)
    """
    return _localize(
        "RAP-MUSIC",
        inst,
        forward,
        n_sources,
        (fmin, fmax),
        subspace,
        reg,
        options,
        contrast=contrast,
        info=info,
    )


@mne.verbose
@fill_doc
def apply_sc_music(
    inst: Any,
    forward: mne.Forward,
    n_sources: int,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    subspace: str = "imcoh",
    contrast: Any = None,
    reg: float = 0.05,
    info: mne.Info | None = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> Sources:
    """Localise interacting sources with self-consistent MUSIC.

    From RAP-MUSIC's solution, each source is scanned again with all others projected
    out, until none moves (Ewald 2014, 3.2.3). It always returns ``n_sources`` sources:
    :func:`find_networks` tests whether they are more than noise.

    Parameters
    ----------
    {localizer}

    Returns
    -------
    sources : instance of Sources
        The sources, each with a map of its own.

    Examples
    --------
    >>> sources = epochs.apply_sc_music(forward, 4, fmin=9, fmax=11)
    >>> scores = epochs.apply_wedge_music(sources)
    """
    return _localize(
        "SC-MUSIC",
        inst,
        forward,
        n_sources,
        (fmin, fmax),
        subspace,
        reg,
        options,
        contrast=contrast,
        info=info,
    )


def _localize(
    method: str,
    inst: Any,
    forward: mne.Forward,
    n_sources: int,
    band: tuple[float | None, float | None],
    subspace: str,
    reg: float,
    options: SharedOptions,
    **inputs: Any,
) -> Sources:
    check_forward(forward)
    spectra = band_spectra(
        inst,
        *band,
        Options.from_keywords(options),
        forward=forward,
        resampled=False,
        **inputs,
    )
    lead = make_lead_field(forward, spectra.space)
    n_sources = check_n_sources(
        n_sources, spectra.space, len(lead.gain), subspace, recursive=method != "MUSIC"
    )
    lead.require_voxels(n_sources)
    if subspace != "real":
        basis = interaction_planes(spectra, n_sources, subspace, reg).basis
    elif spectra.conditions:
        raise ValueError(
            "A contrast is a difference of imaginary parts, which subspace='real' "
            "ignores. Use subspace='imcoh'."
        )
    else:
        basis = leading_axes(spectra.mean_csd().real, n_sources)

    if method == "MUSIC":
        fit = _peaks(lead, basis, n_sources)
    elif method == "RAP-MUSIC":
        fit = rap_music(lead.bases, basis, n_sources)
    else:
        fit = sc_music(lead.bases, basis, n_sources, _EFFORT)
    parameters = {
        "method": method,
        "n_sources": n_sources,
        "subspace": subspace,
        "reg": reg,
    }
    return make_sources(
        fit, lead, spectra.space, spectra.parameters() | parameters, spectra.notes
    )


def _peaks(lead: LeadField, basis: Array, n_sources: int) -> MusicFit:
    values = scan(lead.bases, basis)
    voxels = local_maxima(values, lead.grid.pos)[:n_sources]
    if len(voxels) < n_sources:
        warnings.warn(
            f"The MUSIC scan has only {len(voxels)} peaks for {n_sources} sources. "
            "apply_sc_music can separate sources whose peaks merge.",
            RuntimeWarning,
            stacklevel=2,
        )
    dipoles = Remainder.of(basis).best_dipoles(lead.bases[:, voxels])
    return MusicFit(voxels, *dipoles, np.tile(values[:, None], len(voxels)))
