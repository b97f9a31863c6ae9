"""The whole analysis: frequency, sources, pairs, and how sure each is."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import mne

from ..._checks import Seed, check_count, check_memory, check_option
from ..._docs import fill_doc
from ..._parallel import one_blas_thread
from ..._progress import progress
from ...adapters.epochs.independence import make_units
from ...adapters.epochs.samples import load_epochs
from ...adapters.head.leadfield import LeadField, check_forward, make_lead_field
from ...adapters.options import Align, Clean, Options, SpectralOptions
from ...adapters.sensors.space import SensorSpace
from ...core.linalg import Array
from ...core.localize.networks import is_crowded, locate, soft_metric
from ...core.localize.scanner import Scanner
from ...core.spectral.gim import NEIGHBOUR_HZ
from ...core.stats.resampling import Observed
from ...quality.spectra import corrected_spectra
from ..localizers.inputs import check_n_sources, most_sources
from .assembly import SearchOutcome, assemble
from .consensus import consensus, single_fit
from .n_sources import Scree, run_scree
from .pair_statistics import measure_pairs
from .resampling import Resampler, check_settings
from .result import Networks

_MOST_SOURCES, _SPARE_SOURCES = 12, 4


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
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SpectralOptions],
) -> Networks:
    """Find which brain sources interact, and how sure that is.

    The channels are aligned and cleaned, and the frequencies that carry lagged
    interaction are chosen. The singular values there give the number of sources, SC-MUSIC
    places them and Wedge MUSIC pairs them. Each resample goes through the same steps, so
    the p-values account for all these choices. Only the links that come back in most
    bootstrap samples are reported.

    Parameters
    ----------
    {epochs}
    {forward}
    {band}
    freq : 'auto' | 'peak' | 'band'
        Average the run of bins in the band that carries the interaction, take the one
        bin where the GIM stands out most, or average the whole band.
    n_sources : int | 'auto'
        The number of sources to fit. ``'auto'`` takes the significant ones, up to 12,
        and 4 more for the vote where the singular values show no gap after them.
    subspace : 'imcoh' | 'imag'
        The signal subspace, as in :func:`apply_sc_music`.
    {contrast}
    {null}
    n_resamples : int
        The size of the null distributions. The smallest p-value is 1 / (n_resamples + 1).
    n_bootstraps : int
        The number of bootstrap samples that vote on the links. With 0 the data's single
        fit is reported, whose links often do not come back in new data.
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
    settings = check_settings(epochs, null, n_resamples, alpha, reg, rng, n_jobs)
    search = _check_search(freq, n_sources, subspace, n_bootstraps, test_scans)
    chosen = Options.from_keywords({**options, "align": align, "clean": clean})
    check_forward(forward)
    check_memory(1e3 * n_resamples, "The null distributions", "Lower n_resamples.")
    epochs = load_epochs(epochs)
    # One BLAS thread gives the same numbers, whatever the machine's threads.
    with one_blas_thread(), progress("Finding networks", shares=(0.3, 1, 5, 1.5)):
        spectra = corrected_spectra(
            epochs,
            fmin,
            fmax,
            chosen,
            forward=forward,
            contrast=contrast,
            margin=NEIGHBOUR_HZ,
        )
        lead = make_lead_field(forward, spectra.space)
        most = _most_sources(search, spectra.space, lead)
        scree, resampler, windows = run_scree(epochs, make_units(spectra), freq, settings)
        outcome = _locate(search, most, lead, scree, resampler, windows)
        return assemble(epochs, lead, scree, resampler, outcome, vars(search))


@dataclass(frozen=True)
class _Search:
    freq: str
    n_sources: int | str
    subspace: str
    n_bootstraps: int
    test_scans: bool


def _check_search(
    freq: str, n_sources: int | str, subspace: str, n_bootstraps: int, test_scans: bool
) -> _Search:
    check_option("freq", freq, ("auto", "peak", "band"))
    check_option("subspace", subspace, ("imcoh", "imag"))
    if isinstance(n_sources, str):
        check_option("n_sources, if not a number,", n_sources, ("auto",))
    else:
        check_count("n_sources", n_sources)
    n_bootstraps = check_count("n_bootstraps", n_bootstraps, 0, 10**5)
    return _Search(freq, n_sources, subspace, n_bootstraps, bool(test_scans))


def _most_sources(search: _Search, space: SensorSpace, lead: LeadField) -> int:
    """Return the number that was asked for, or the most that may be chosen."""
    auto, n_ori = search.n_sources == "auto", len(lead.gain)
    count = 2 if auto else search.n_sources
    count = check_n_sources(count, space, n_ori, search.subspace, recursive=True)
    lead.require_voxels(count)
    most = min(most_sources(space, n_ori, search.subspace, True), len(lead.grid.pos))
    return most // 2 * 2 if auto else count


def _locate(
    search: _Search,
    most: int,
    lead: LeadField,
    scree: Scree,
    resampler: Resampler,
    windows: Array,
) -> SearchOutcome | None:
    """Fit the data, the null and the bootstrap samples, and let the last ones vote."""
    count = (
        min(scree.n_sources, _MOST_SOURCES, most) if search.n_sources == "auto" else most
    )
    if not count:
        return None
    units, alpha = resampler.units, resampler.settings.alpha
    votes = search.n_bootstraps > 0 and scree.p_values[0] <= alpha
    whitened, metric, space = search.subspace == "imcoh", None, units.spectra.space
    # Spare sources take up the planes that are mixed in, and the vote weeds them out.
    if votes and whitened and is_crowded(scree.singular_values, count):
        count = min(count + _SPARE_SOURCES, most)
        metric = soft_metric(resampler.cross_spectrum().real)
        lead = replace(lead, gain=lead.gain @ metric.matrix)
        space = replace(
            space,
            matrix=metric.matrix @ space.matrix,
            inverse=space.inverse @ metric.inverse,
        )
    scanner = Scanner(lead.bases, lead.grid.pos)
    plan = replace(
        resampler.plan,
        whitened=whitened,
        scanner=scanner,
        n_sources=count,
        scan=search.test_scans,
        metric=metric,
    )
    resampler = replace(resampler, plan=plan)
    found = locate(plan, units.resample(Observed), [0], resampler.window[None])
    nulls = resampler.locate(windows)
    measure = partial(measure_pairs, resampler, found, nulls, scree.p_values[0])
    selection = single_fit(found, lead)
    if votes:
        samples = resampler.bootstrap(search.n_bootstraps)
        selection = consensus(found, samples, nulls.pairs, alpha, lead, measure)
    return SearchOutcome(
        plan, lead, space, found, nulls, selection, measure(selection.topographies)
    )
