"""The whole analysis: frequency, sources, pairs, and how sure each is."""

from dataclasses import replace
from typing import Any, Unpack

import mne
import numpy as np

from ..._checks import Seed, check_count, check_memory, check_option
from ..._docs import fill_doc
from ..._parallel import one_blas_thread
from ...adapters.epochs import load_epochs
from ...adapters.independence import make_units
from ...adapters.leadfield import check_forward, make_lead_field
from ...adapters.options import Align, Clean, Options, SpectralOptions
from ...core.gim import NEIGHBOUR_HZ, neighbours
from ...core.networks import N_DIMS, Plan, locate
from ...core.resampling import Observed
from ...core.scanner import Scanner
from ...core.scmusic import Fit, sc_maps
from ...core.subspace import Planes
from ...core.wedge import scan_scores
from ...quality.spectra import corrected_spectra
from ..localizers.inputs import check_n_sources, most_sources
from ..localizers.sources import make_sources
from ..measures.gim import measure_gim
from .link_statistics import (
    compare_with_null,
    describe_links,
    measure_stability,
    no_links,
)
from .n_sources import check_test, run_scree
from .result import Networks
from .surrogates import make_null

_MOST_SOURCES = 12


@mne.verbose
@fill_doc
def find_networks(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    *,
    fmin: float = 8.0,
    fmax: float = 13.0,
    freq: str = "peak",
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
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SpectralOptions],
) -> Networks:
    """Find which brain sources interact, and how sure that is.

    The GIM chooses the frequency, the singular values give the number of sources,
    SC-MUSIC places them and Wedge MUSIC pairs them. Each resample goes through the same
    steps, so the p-values account for all these choices.

    Parameters
    ----------
    {epochs}
    {forward}
    {band}
    freq : 'peak' | 'band'
        Analyse the GIM's most prominent frequency in the band, or the band's mean.
    n_sources : int | 'auto'
        The number of sources. ``'auto'`` takes those that are significant, up to 12.
    subspace : 'imcoh' | 'imag'
        The signal subspace, as in :func:`apply_sc_music`.
    {contrast}
    {null}
    n_resamples : int
        The size of the null distributions. The smallest p-value is 1 / (n_resamples + 1).
    n_bootstraps : int
        The number of bootstrap samples that measure stability. 0 skips this.
    test_scans : bool
        Whether to test the maximum of each Wedge scan too, which is much slower.
    alpha : float
        The significance level, for all pairs together.
    {reg}
    {quality}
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
    test = check_test(epochs, null, n_resamples, alpha, reg, rng)
    check_forward(forward)
    check_option("freq", freq, ("peak", "band"))
    check_option("subspace", subspace, ("imcoh", "imag"))
    n_bootstraps = check_count("n_bootstraps", n_bootstraps, 0)
    if isinstance(n_sources, str):
        check_option("n_sources, if not a number,", n_sources, ("auto",))
    check_memory(1e3 * n_resamples, "The null distributions", "Lower n_resamples.")
    epochs = load_epochs(epochs)
    with one_blas_thread():  # the same numbers, whatever the machine's threads
        spectra = corrected_spectra(
            epochs,
            fmin,
            fmax,
            Options.from_keywords({**options, "align": align, "clean": clean}),
            forward=forward,
            contrast=contrast,
            margin=NEIGHBOUR_HZ,
        )
        lead = make_lead_field(forward, spectra.space)
        space, n_ori = spectra.space, len(lead.gain)
        count = check_n_sources(
            2 if n_sources == "auto" else n_sources,
            space,
            n_ori,
            subspace,
            recursive=True,
        )
        lead.require_voxels(count)
        units = make_units(spectra)
        spectra, notes = units.spectra, list(units.spectra.notes)
        parameters = spectra.parameters() | test | {"subspace": subspace}

        candidates = np.flatnonzero(spectra.inside)
        choose = freq == "peak" and len(candidates) > 1
        plan = Plan(candidates, neighbours(spectra.freqs) if choose else None, reg)
        resamples = make_null(epochs, units, null, test["seed"])
        scree, chosen, null_chosen = run_scree(plan, units, resamples, parameters, n_jobs)
        bins = chosen if choose else candidates
        if n_sources == "auto":
            most = min(most_sources(space, n_ori, subspace, True), len(lead.grid.pos))
            count = min(scree.n_sources, most // 2 * 2, _MOST_SOURCES)
            if count < scree.n_sources:
                notes.append(
                    f"{scree.n_sources} sources are significant. Only the strongest "
                    f"{count} were localised, since more cannot be told apart."
                )

        cos2 = partners = np.zeros((len(lead.grid.pos), 0))
        fit, links = Fit.empty(len(space.matrix)), no_links()
        if count:
            plan = replace(
                plan,
                whitened=subspace == "imcoh",
                scanner=Scanner(lead.bases, lead.grid.pos),
                n_sources=count,
                scan=bool(test_scans),
            )
            found = locate(plan, units.resample(Observed), [0], chosen)
            fit, planes = found.fit, Planes(*(part[0] for part in found.planes))
            cos2 = sc_maps(lead.bases, planes.basis, fit.topographies[0])
            partners = scan_scores(planes, lead.bases, fit.topographies[0])
            links = compare_with_null(
                plan, units, resamples, null_chosen, found, scree, n_jobs
            )
            links |= describe_links(units, found, bins)
            links |= measure_stability(
                plan,
                units,
                lead.grid.pos[fit.voxels[0]],
                lead.grid.pos,
                links["nulls"]["pairs"],
                test | {"n_bootstraps": n_bootstraps},
                n_jobs,
            )
        gim = measure_gim(spectra, N_DIMS, test["seed"], np.ones(len(spectra.freqs), bool))

    low, high = (float(edge) for edge in spectra.freqs[bins[[0, -1]]])
    found_at = {"method": "SC-MUSIC", "n_sources": count, "fmin": low, "fmax": high}
    own = {"freq": freq, "n_sources": n_sources, "n_bootstraps": n_bootstraps}
    return Networks(
        freq=float(spectra.freqs[bins].mean()),
        p_value=float(scree.p_values[0]),
        sources=make_sources(fit, cos2, lead, space, parameters | found_at, notes),
        partner_scores=partners,
        gim=gim,
        scree=scree,
        n_units=units.count,
        parameters=parameters | own | {"test_scans": bool(test_scans)},
        **links,
    )
