"""The whole analysis: frequency, sources, pairs, and how sure each is."""

from dataclasses import replace
from typing import Any, Unpack

import mne
import numpy as np

from ..._checks import Seed, check_memory
from ..._docs import fill_doc
from ..._parallel import one_blas_thread
from ..._progress import progress
from ...adapters.epochs.fingerprint import make_fingerprint
from ...adapters.epochs.independence import IndependentUnits, make_units
from ...adapters.epochs.samples import load_epochs
from ...adapters.epochs.transform import inside_band
from ...adapters.head.anatomy import SubjectsDir
from ...adapters.head.leadfield import LeadField, check_forward, make_lead_field
from ...adapters.options import Align, Clean, Options, SpectralOptions
from ...core.spectral.gim import NEIGHBOUR_HZ
from ...quality.spectra import corrected_spectra
from .assembly import assemble
from .contrast import (
    add_differences,
    contrast_links,
    join_searches,
    joint_p_value,
    pool_conditions,
)
from .n_sources import run_scree
from .resampling import NullSettings, check_settings
from .result import Networks
from .search import SearchOptions, SearchOutcome, count_dims, search_networks


@mne.verbose
@fill_doc
def find_networks(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    *,
    fmin: float = 8.0,
    fmax: float = 13.0,
    freq: str = "auto",
    n_sources: int | str = "auto",
    subspace: str = "imcoh",
    contrast: Any = None,
    null: str = "reversal",
    n_resamples: int = 500,
    n_bootstraps: int = 100,
    test_scans: bool = False,
    alpha: float = 0.05,
    reg: float = 0.05,
    align: Align = "auto",
    clean: Clean = "auto",
    subjects_dir: SubjectsDir = None,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SpectralOptions],
) -> Networks:
    """Find which brain sources interact, and how sure that is.

    The channels are aligned and cleaned, and the frequencies that carry lagged
    interaction are chosen. Dipoles are fitted to that interaction, as many as it needs,
    and linked by their coupling. Resamples go through the same steps, so the p-values
    account for all these choices. Only the links that come back in bootstrap samples are
    reported, as networks of any number of sources.

    With a ``contrast``, the links are those that differ. They are sought in the
    difference, and among the links of both conditions together.

    Parameters
    ----------
    {epochs}
    {forward}
    {band}
    freq : 'auto' | 'peak' | 'band'
        Average the run of bins in the band that carries the interaction, take the one
        bin where the GIM stands out most, or average the whole band.
    n_sources : int | 'auto'
        The number of dipoles to fit. ``'auto'`` adds them for as long as they explain more
        than noise, up to 5 more than there are significant singular values, and up to 17.
    subspace : 'imcoh' | 'imag'
        The signal subspace, as in :func:`apply_sc_music`.
    {contrast}
    {null}
    n_resamples : int
        The size of the null distribution. The smallest p-value is 1 / (n_resamples + 1).
        Links are tested on the first 99 resamples, or 5 / ``alpha`` if that is more.
    n_bootstraps : int
        The number of bootstrap samples that vote on the links. With 0 the data's single
        fit is reported, whose links often do not come back in new data. It has only as
        many sources as significant singular values, too few for a star.
    test_scans : bool
        Whether to test the maximum of each Wedge scan too, which is much slower.
    alpha : float
        The significance level, for all pairs together.
    {reg}
    {quality}
    {subjects_dir}
    {n_jobs}
    {rng}
    {verbose}
    {options}

    Returns
    -------
    net : instance of Networks
        The result. Print it to read what was found. If nothing was, it has no sources.

    Examples
    --------
    >>> net = epochs.find_networks(forward, fmin=8, fmax=13, n_resamples=99, rng=0)
    >>> len(net.pairs)
    2
    """
    settings = check_settings(epochs, null, n_resamples, alpha, reg, rng, n_jobs)
    search = SearchOptions(freq, n_sources, subspace, n_bootstraps, bool(test_scans))
    chosen = Options.from_keywords({**options, "align": align, "clean": clean})
    check_forward(forward)
    check_memory(1e3 * n_resamples, "The null distributions", "Lower n_resamples.")
    epochs = load_epochs(epochs)
    # Each map_tasks' rough share of the bar: the null's windows, values and fits, the
    # bootstrap's windows and fits, and the maps. A contrast runs them twice.
    shares = (1, 2, 3, 0.3, 3, 4) * (1 if contrast is None else 2)
    # One BLAS thread gives the same numbers, whatever the machine's threads.
    with one_blas_thread(), progress("Finding networks", shares=shares):
        spectra = corrected_spectra(
            epochs,
            fmin,
            fmax,
            chosen,
            forward=forward,
            contrast=contrast,
            margin=NEIGHBOUR_HZ,
        )
        lead = make_lead_field(forward, spectra.space, subjects_dir)
        lead.require_voxels(search.check_room(spectra.space, len(lead.gain)))
        given = (epochs, make_units(spectra), lead, search, settings)
        net = _compare(*given) if spectra.conditions else _analyse(*given)[0]
        used = [
            epochs,
            *(load_epochs(x) for x in [contrast] if isinstance(x, mne.BaseEpochs)),
        ]
        net.fingerprint = make_fingerprint(used, spectra.space.ch_names, net.freq)
        if net.pooled:
            net.pooled.fingerprint = net.fingerprint
        return net


def _analyse(
    epochs: mne.BaseEpochs,
    units: IndependentUnits,
    lead: LeadField,
    search: SearchOptions,
    settings: NullSettings,
) -> tuple[Networks, SearchOutcome | None]:
    """Find the networks of one condition."""
    scree, resampler = run_scree(epochs, units, search.freq, settings)
    least_p, outcome = float(scree.p_values[0]), None
    if n_dims := count_dims(search, scree.n_sources, units.spectra.space, lead):
        outcome = search_networks(search, n_dims, lead, resampler, scree, least_p)
    return assemble(lead, scree, resampler, search, least_p, outcome), outcome


def _compare(
    epochs: mne.BaseEpochs,
    units: IndependentUnits,
    lead: LeadField,
    search: SearchOptions,
    settings: NullSettings,
) -> Networks:
    """Find the links that differ: in the difference itself, and among the pooled ones."""
    # 1. Test the difference as a whole, and each link of the pooled epochs.
    scree, resampler = run_scree(epochs, units, search.freq, settings)
    pooled, shared = _analyse(epochs, pool_conditions(units), lead, search, settings)
    least_p, differing = float(scree.p_values[0]), {}
    if shared and pooled.pairs:
        bins = np.flatnonzero(inside_band(units.spectra.freqs, *pooled.sources.band))
        fields = shared.details.topographies
        tested = contrast_links(units, lead, bins, fields, pooled.pairs, settings)
        least_p = joint_p_value(scree, tested)
        pooled.difference = tested.difference
        pooled.difference_p_values = np.maximum(tested.p_values, least_p)
        differs = pooled.difference_p_values <= settings.alpha
        differing = {k: pair for k, pair in enumerate(pooled.pairs) if differs[k]}
    # 2. Search the difference, if it is significant also in the joint test.
    outcome = None
    added: dict[tuple[int, int], int] = {}
    n_significant = scree.n_sources * (least_p <= settings.alpha)
    if n_dims := count_dims(search, n_significant, units.spectra.space, lead):
        outcome = search_networks(search, n_dims, lead, resampler, scree, least_p)
    # 3. Add the pooled links that differ.
    if shared and differing:
        if outcome is None:  # the difference's own choice of bins would be noise
            resampler = replace(resampler, window=bins[[0, -1]] + [0, 1])
        outcome, added = join_searches(outcome, shared, differing, lead.grid.pos)
    net = assemble(lead, scree, resampler, search, least_p, outcome)
    net.pooled = pooled
    if outcome:
        add_differences(net, outcome, added, lead, resampler, searched=bool(n_dims))
    return net
