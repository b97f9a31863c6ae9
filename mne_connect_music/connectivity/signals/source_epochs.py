"""Aligned and cleaned source signals, as epochs for MNE and its neighbours."""

from __future__ import annotations

from typing import Unpack

import mne
from mne.io.constants import FIFF

from ..._checks import check_memory, check_option, check_range
from ..._docs import fill_doc
from ..._references import complete_methods, installed_versions, paragraphs
from ..._words import in_band
from ...adapters.epochs.samples import get_data, load_epochs
from ...adapters.epochs.spectra import Spectra
from ...adapters.head.anatomy import SubjectsDir
from ...adapters.head.grid import SourceGrid
from ...adapters.head.leadfield import check_forward, make_lead_field
from ...adapters.options import Options, SharedOptions
from ...adapters.sensors.filtering import like_epochs
from ...adapters.sensors.space import find_calm
from ...core.filters.robust_filters import MISMATCH
from ...core.linalg import Array
from ...quality.inspection import make_corrections
from ...quality.spectra import corrected_spectra
from ...wording.data import describe_spectra
from ..links.ends import ALPHA_BAND, RequestedLinks
from .source_filters import (
    SourceFilters,
    Where,
    filter_places,
    filter_regions,
    outward_normals,
    read_where,
)

# What is still true of the recording once its channels are gone.
_KEPT_INFO = ("highpass", "lowpass", "line_freq", "meas_date", "subject_info")


@mne.verbose
@fill_doc
def extract_source_epochs(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    where: Where = None,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    coord_frame: str = "head",
    reg: float = 0.05,
    mismatch: float = MISMATCH,
    subjects_dir: SubjectsDir = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> mne.EpochsArray:
    """Give the time courses of sources or regions, as epochs with one channel for each.

    The data are aligned and cleaned: ``align`` and ``clean`` are ``'auto'``. Places are
    read as in :func:`measure_links`, through filters that block each other, and regions
    as in :func:`compute_source_coupling`. Extract all conditions in one call, so that they
    share their filters. See the :ref:`manual <source-epochs>`.

    Parameters
    ----------
    {epochs}
    {forward}
    where : result | array, shape (n, 3) | list of str | list of Label | None
        The sources of ``Networks`` or ``Sources``, in their order, or the distinct ends of
        the links of ``LinkMeasures`` or ``GroupNetworks``. Or positions in metres. Or
        regions, as labels or atlas names such as ``'cuneus-lh'``. ``None`` takes the whole
        atlas.
    fmin, fmax : float | None
        The band in Hz to which the filters are tuned, as ``tmin`` and ``tmax`` tune them to
        a time. The signals keep all frequencies and times. ``None`` takes a result's band,
        and otherwise 8-13 Hz.
    coord_frame : 'head' | 'mni'
        The frame of positions.
    {reg}
    mismatch : float
        The share of a source's power that the head model may miss, as in
        :func:`measure_links`.
    {subjects_dir}
    {verbose}
    {options}

    Returns
    -------
    sources : instance of EpochsArray
        Dipole moments in A·m, with the events and metadata of ``epochs``. They are
        positive out of the cortex, or along a result's ``ori``. The channels have the type
        ``'seeg'``, so that MNE picks them by default, and its plots call their unit volts.
        ``info['description']`` says what was done, in words for a paper.

    Examples
    --------
    >>> sources = epochs.extract_source_epochs(cortex_forward, ["cuneus-lh", "cuneus-rh"])
    >>> sources.ch_names
    ['cuneus-lh', 'cuneus-rh']
    >>> power = sources.compute_tfr("morlet", [10, 20], n_cycles=3, average=True)
    """
    check_forward(forward)
    check_option("coord_frame", coord_frame, ("head", "mni"))
    reg = check_range("reg", reg, 0, 1e6)
    mismatch = check_range("mismatch, a share,", mismatch, 0, 0.5)
    chosen = Options.from_keywords(options, {"align": "auto", "clean": "auto"})
    requested = read_where(
        where, SourceGrid.from_forward(forward), coord_frame, subjects_dir
    )
    low, high = requested.band if isinstance(requested, RequestedLinks) else ALPHA_BAND
    band = (low if fmin is None else fmin, high if fmax is None else fmax)
    epochs = load_epochs(epochs)
    spectra = corrected_spectra(epochs, *band, chosen, forward=forward)
    lead = make_lead_field(forward, spectra.space, subjects_dir)
    how = (outward_normals(forward), reg, mismatch, subjects_dir)
    if isinstance(requested, RequestedLinks):
        filters = filter_places(spectra, lead, requested, *how)
    else:
        filters = filter_regions(spectra, lead, requested, *how)
    signals = _filter_samples(epochs, spectra, filters.weights)
    if chosen.subtract_evoked:
        signals -= signals[_averaged(epochs, spectra, chosen)].mean(axis=0)
    return _as_epochs(signals, epochs, filters, _describe(spectra, filters))


def _filter_samples(epochs: mne.BaseEpochs, spectra: Spectra, weights: Array) -> Array:
    """Apply (n, n_dims) filters to the samples, corrected as ``spectra`` were."""
    names = spectra.space.ch_names
    check_memory(
        8.0 * len(epochs) * len(epochs.times) * (len(names) + 2 * len(weights)),
        "The source signals",
        "Use fewer sources or epochs, or decimate them.",
    )
    assert spectra.quality is not None
    corrections = make_corrections(spectra.quality, epochs.info, names, 0.0)
    data = corrections.align(get_data(epochs, names), names, epochs.info["sfreq"])
    return weights @ spectra.space.matrix @ data


def _averaged(epochs: mne.BaseEpochs, spectra: Spectra, chosen: Options) -> Array | slice:
    """Choose the epochs of the evoked response. A burst in it would get into all others."""
    if chosen.clean is False:
        return slice(None)
    names = spectra.space.ch_names
    return find_calm(get_data(epochs, names), epochs.info, names)


def _as_epochs(
    signals: Array, epochs: mne.BaseEpochs, filters: SourceFilters, description: str
) -> mne.EpochsArray:
    info = mne.create_info(filters.names, epochs.info["sfreq"], "seeg")
    for channel, pos in zip(info["chs"], filters.pos, strict=True):
        channel["unit"], channel["loc"][:3] = FIFF.FIFF_UNIT_AM, pos
        channel["loc"][3:] = 0
    kept = {key: epochs.info[key] for key in _KEPT_INFO}
    info = mne.Info(dict(info, **kept, description=description))
    out = like_epochs(signals, info, epochs)
    out.baseline = epochs.baseline  # a spatial filter leaves the correction in place
    return out.set_annotations(epochs.annotations, on_missing="ignore", verbose="error")


def _describe(spectra: Spectra, filters: SourceFilters) -> str:
    steps = paragraphs(
        describe_spectra(spectra.parameters(), spectra.quality),
        filters.head,
        [
            f"The filters were tuned to the signals {in_band(*spectra.band)}.",
            filters.making,
            "The filters were applied to the whole epochs, with all frequencies and "
            "without weights, to give dipole moments in A·m.",
        ],
    )
    notes = " ".join(spectra.notes + filters.notes)
    return paragraphs(notes, complete_methods(steps, installed_versions(), None))
