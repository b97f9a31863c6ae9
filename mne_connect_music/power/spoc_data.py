"""From epochs to what SPoC fits: cleaned covariances in the band, a target and folds."""

from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_count
from .._parallel import split
from ..adapters.epochs.folds import Fold, Timeline, make_folds
from ..adapters.epochs.placed import PlacedEpochs
from ..adapters.epochs.samples import event_samples, load_epochs, time_window
from ..adapters.epochs.values import Target, check_varies, get_target
from ..adapters.options import Options, Picks
from ..adapters.sensors.channels import choose_channels, resolve_picks
from ..adapters.sensors.signals import check_pass_band
from ..adapters.sensors.space import SensorSpace, make_sensor_space
from ..core.linalg import Array, moments
from ..core.power.bandpower import FLANK, band_factors
from ..core.power.spoc_fits import LOUD, epoch_weights, order_dimensions, reduced_sizes
from ..core.quality.artefacts import loudness_weights
from ..quality.inspection import Quality, inspect_epochs, make_corrections
from ..quality.spectra import describe_bursts
from .spoc import check_covariance_memory, ssd_basis
from .spoc_options import SPoCOptions


class Sample(NamedTuple):
    """The epochs that have a target. ``order`` sorts them in time, as is ``clock``."""

    info: mne.Info
    names: list[str]
    data: Array
    window: slice
    target: Target
    used: Array
    order: Array
    clock: Array
    folds: list[Fold]
    quality: Quality
    projs: list[mne.Projection]
    notes: list[str]


class BandCovariances(NamedTuple):
    """The epochs' covariances in the rows of ``basis``, of which a fit keeps ``sizes``."""

    covs: Array
    basis: Array
    sizes: list[int]
    weights: Array
    mean: Array  # on the channels, weighted
    reduction: str | None  # "ssd" or "pca", if there are several sizes


def read_sample(
    given: mne.BaseEpochs, source: str | ArrayLike, picks: Picks, options: SPoCOptions
) -> Sample:
    """Check and inspect the epochs, and divide those that have a target into folds."""
    epochs = load_epochs(given)
    info = epochs.info
    window = time_window(epochs.times, options.tmin, options.tmax)
    n_times = check_count("The window's length", window.stop - window.start, 3, None)
    if options.fmin is not None or options.fmax is not None:
        check_pass_band(info, options.fmin, options.fmax, len(epochs.times))
    target = get_target(given, epochs, source, options.target_summary, window)
    used = np.flatnonzero(np.isfinite(target.values))
    check_varies(target.values[used], "target")
    wanted = [pick for pick in resolve_picks(info, picks) if pick != target.channel]
    names, notes = choose_channels(info, wanted or picks, noise_cov=options.noise_cov)
    placed = PlacedEpochs.read(epochs, names)
    quality = inspect_epochs([placed], info, names, Options(clean=options.clean))
    corrections = make_corrections(quality, info, names, options.fmax or info["sfreq"] / 2)
    names = corrections.keep(names)
    data = placed.data if names == placed.names else placed.data[:, placed.rows(names)]
    timeline = Timeline.at(placed.onsets(), n_times)
    return Sample(
        info=info,
        names=names,
        data=data[used] if len(used) < len(data) else data,
        window=window,
        target=target,
        used=used,
        order=np.searchsorted(used, timeline.sort(used)),
        clock=np.sort(event_samples(epochs)[used]),
        folds=make_folds(options.cv, timeline, target.values[used], used),
        quality=quality,
        projs=corrections.projs,
        notes=notes,
    )


def make_space(sample: Sample, options: SPoCOptions) -> tuple[SensorSpace, Array, Array]:
    """Return the sensor space, with the channels' broadband covariance and DC power."""
    filtered = options.fmin or options.fmax
    cov, offset = moments(
        sample.data, np.arange(sample.data.shape[-1]) if filtered else None
    )
    info = sample.info
    if sample.projs:
        # In the info they reach every lead field, also that of MNE's dipole fit.
        holder = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
        info = holder.add_proj(_named_apart(sample.projs), verbose="error").info
    space = make_sensor_space(
        info,
        sample.names,
        cov,
        offset=offset,
        noise_cov=options.noise_cov,
        rank=options.rank,
    )
    return space, cov, offset


def recorded_space(sample: Sample, cov: Array, offset: Array) -> SensorSpace:
    """Return the sensor space without the cleaning's projectors, for the patterns.

    A brain source's field overlaps the eyes'. To project them out of it would move its
    peak, and the filters are blind to them anyway.
    """
    with mne.use_log_level("warning"):
        return make_sensor_space(sample.info, sample.names, cov, offset=offset)


def band_covariances(
    sample: Sample, space: SensorSpace, options: SPoCOptions
) -> BandCovariances:
    """Filter, weigh and reduce the epochs. None of these steps sees the target."""
    info, data, basis = sample.info, sample.data, space.matrix
    band, cleaned = (info["sfreq"], options.fmin, options.fmax), sample.quality.cleaned
    factors, flanks = band_factors(data, *band, sample.window)
    if options.n_ssd is not None:
        if cleaned:
            power = np.sum((basis @ factors) ** 2, axis=(1, 2))
            data = data * loudness_weights(power)[:, None, None]
        basis = ssd_basis(data, space, options.n_ssd, *band)
    check_covariance_memory(len(data), len(basis))
    covs = np.concatenate(
        [part @ part.mT for part in (basis @ x for x in _blocks(factors))]
    )
    weights = epoch_weights(covs) if cleaned else np.ones(len(covs))
    mean = _weighted_mean(factors, weights)
    sizes = reduced_sizes(len(covs), len(basis), options.n_components, options.method)
    if not options.tuned or len(sizes) == 1:
        return BandCovariances(covs, basis, [len(basis)], weights, mean, None)

    noise, reduction = np.zeros_like(mean), "pca"
    if flanks is not None and _has_flanks(info, options):
        noise, reduction = _weighted_mean(flanks, weights), "ssd"
    rows = order_dimensions(basis @ mean @ basis.T, basis @ noise @ basis.T)
    sizes = reduced_sizes(len(covs), len(rows), options.n_components, options.method)
    return BandCovariances(
        rows @ covs @ rows.T, rows @ basis, sizes, weights, mean, reduction
    )


def add_weights(quality: Quality, weights: Array) -> Quality:
    """Record the epochs' weights, with a note on bursts."""
    if not quality.cleaned:
        return quality
    notes = list(quality.notes)
    if bursts := np.count_nonzero(weights < 1 / LOUD):
        notes.append(describe_bursts(int(bursts), len(weights)))
    return replace(quality, weights=weights, weight_limit=None, notes=notes)


def _has_flanks(info: mne.Info, options: SPoCOptions) -> bool:
    """Say whether the data's own filter has left the band's flanks."""
    low, high = options.fmin or 0, options.fmax or np.inf
    return info["highpass"] <= max(low - FLANK, low / 2) and high + FLANK <= info["lowpass"]


def _named_apart(projs: list[mne.Projection]) -> list[mne.Projection]:
    return [
        mne.Projection(data=proj["data"], desc=f"{proj['desc']}-{k}")
        for k, proj in enumerate(projs)
    ]


def _blocks(values: Array) -> list[Array]:
    """Cut into views of a few epochs, which stay in the cache."""
    batches = split(len(values), max(1, 2**17 // values[0].size))
    return [values[batch.start : batch.stop] for batch in batches]


def _weighted_mean(factors: Array, weights: Array) -> Array:
    """Return the weighted mean of the epochs' covariances, on the channels."""
    total, start = np.zeros((factors.shape[1],) * 2), 0
    for block in _blocks(factors):
        total += np.tensordot(weights[start : start + len(block)], block @ block.mT, 1)
        start += len(block)
    return total / weights.sum()
