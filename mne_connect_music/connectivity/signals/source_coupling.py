"""Coupling between anatomical labels or voxels, through any linear inverse."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import mne
from mne.beamformer import Beamformer
from mne.minimum_norm import InverseOperator
from mne.time_frequency import CrossSpectralDensity

from ..._checks import Seed, make_seed
from ..._docs import fill_doc
from ...adapters.epochs.spectra import Spectra, data_info
from ...adapters.head.anatomy import SubjectsDir
from ...adapters.head.leadfield import check_forward, make_lead_field
from ...adapters.head.operators import make_kernel
from ...adapters.options import Options, SharedOptions
from ...quality.spectra import corrected_spectra
from ...wording.analysis import describe_operator
from ..links.ends import ALPHA_BAND
from ..measures.uncertainty import Uncertainty
from .region_coupling import MatrixSettings, couple_regions
from .region_filters import RegionFilters, Regions, make_beamformer, take_operator

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity

Band = tuple[float | None, float | None]


@mne.verbose
@fill_doc
def compute_source_coupling(
    inst: mne.BaseEpochs | CrossSpectralDensity,
    operator: mne.Forward | Beamformer | InverseOperator,
    src: mne.SourceSpaces | None = None,
    regions: Regions | None = None,
    *,
    method: str = "mim",
    fmin: float | None = None,
    fmax: float | None = None,
    faverage: bool | None = None,
    test: bool | None = None,
    n_signals: int = 3,
    reg: float = 0.05,
    inverse_method: str = "eLORETA",
    lambda2: float = 1 / 9,
    n_dims: int | None = None,
    n_components: int = 1,
    bias: bool = False,
    errors: str | None = None,
    n_resamples: int = 200,
    subjects_dir: SubjectsDir = None,
    info: mne.Info | None = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> SpectralConnectivity:
    """Compute MIM or MIC between all pairs of brain regions.

    Given just epochs and a forward solution, it aligns and cleans the data, makes the
    beamformer, and gives the atlas's matrix for 8-13 Hz with its bias and p-values.
    Filters leak, so the neighbours of a true pair light up too, and in real data most pairs
    are significant. The result's words and figures therefore lead with the pairs that stand
    out from those as far apart: see the :ref:`manual <region-matrices>`.

    Parameters
    ----------
    {inst}
    operator : instance of Forward | instance of Beamformer | instance of InverseOperator
        A forward solution. Or your own filters, from :func:`mne.beamformer.make_lcmv`,
        :func:`mne.beamformer.make_dics` or :func:`mne.minimum_norm.make_inverse_operator`.
        DICS filters must cover the band.
    src : instance of SourceSpaces | None
        For your own filters: their source space, such as ``forward['src']``.
    regions : list | None
        Each is a cortical label, the name of a volume in the source space, a voxel's
        index, or a list of indices. With a forward solution it can also be an atlas name
        such as ``'cuneus-lh'``, and ``None`` takes the whole atlas.
    method : 'mim' | 'mic'
        The measure, as in :func:`compute_coupling`.
    fmin, fmax : float | None
        The frequency band in Hz. ``None`` is 8-13 Hz for epochs with a forward solution,
        and otherwise all frequencies.
    faverage : bool | None
        Whether to give one matrix, of the band's mean cross-spectrum, or one for each
        frequency. ``None`` gives one with a forward solution.
    test : bool | None
        Whether to compute p-values, from ``n_resamples`` time reversals. ``None`` does so
        for epochs with a forward solution, unless ``n_dims`` or ``n_components`` is set.
    n_signals : int
        The number of principal components that stand for a region. 3 keeps all
        orientations of a single voxel.
    reg : float
        With a forward solution, the least regularisation, as in :func:`measure_links`.
    inverse_method : str
        The method of an inverse operator, as in :func:`mne.minimum_norm.apply_inverse`.
    lambda2 : float
        Its regularisation.
    {coupling}
    {subjects_dir}
    {info}
    {rng}
    {verbose}
    {options}

    Returns
    -------
    connectivity : instance of SpectralConnectivity
        The full, symmetric matrix. The diagonal holds the coupling within each region.
        As far as they were computed, ``attrs`` hold ``'bias'``, ``'corrected'`` (the data
        less the bias), ``'std'`` and ``'p_values'``, shaped as ``get_data('raveled')``.
        The p-values are corrected for all pairs and frequencies, and NaN on the diagonal.
        Print it for the finding. Like other results it also has ``methods``, ``plot()``,
        ``to_data_frame()`` and ``add_to_report()``. Its file is for
        :func:`mne_connectivity.read_connectivity`, and keeps the words in ``attrs``, as
        ``'finding'``, ``'methods'`` and ``'notes'`` on what was wrong with the data.

    Examples
    --------
    >>> mim = compute_source_coupling(epochs, cortex_forward, rng=0)
    >>> p_values = mim.attrs["p_values"].reshape(68, 68)
    >>> best = mim.to_data_frame().head()
    """
    from .region_matrix import make_matrix  # mne-connectivity is slow to import

    has_forward = isinstance(operator, mne.Forward)
    automatic = has_forward and isinstance(inst, mne.BaseEpochs)
    settings = MatrixSettings(
        method,
        n_signals,
        n_dims,
        n_components,
        has_forward if faverage is None else faverage,
        False if test is None else test,
        Uncertainty(bias, errors, n_resamples, make_seed(rng)),
    )
    band = (fmin, fmax)
    if automatic:
        settings, band, chosen = _complete_defaults(settings, test, band, options)
    else:
        chosen = Options.from_keywords(options)
    if has_forward:
        if regions is None and not isinstance(src, mne.SourceSpaces):
            regions = src  # no source space is needed, so the regions may take its place
        spectra, filters = _from_forward(
            inst, info, band, chosen, operator, regions, reg, subjects_dir
        )
    else:
        spectra, filters = _from_operator(
            inst, info, band, chosen, operator, src, regions, (inverse_method, lambda2)
        )
    found = couple_regions(spectra, filters, settings, weighted=automatic)
    return make_matrix(found, filters, settings)


def _complete_defaults(
    settings: MatrixSettings, test: bool | None, band: Band, options: Mapping[str, Any]
) -> tuple[MatrixSettings, Band, Options]:
    """Settle the defaults for epochs with a forward solution: correct, debias and test."""
    settings = replace(
        settings,
        test=settings.whole if test is None else test,
        uncertainty=replace(settings.uncertainty, bias=True),
    )
    low, high = (
        usual if edge is None else edge
        for edge, usual in zip(band, ALPHA_BAND, strict=True)
    )
    chosen = Options.from_keywords(options, {"align": "auto", "clean": "auto"})
    return settings, (low, high), chosen


def _from_forward(
    inst: mne.BaseEpochs | CrossSpectralDensity,
    info: mne.Info | None,
    band: Band,
    chosen: Options,
    forward: mne.Forward,
    regions: Regions | None,
    reg: float,
    subjects_dir: SubjectsDir,
) -> tuple[Spectra, RegionFilters]:
    """Take the data into the sensor space, and make the filters from them."""
    check_forward(forward)
    spectra = corrected_spectra(inst, *band, chosen, info=info, forward=forward)
    lead = make_lead_field(forward, spectra.space, subjects_dir)
    return spectra, make_beamformer(spectra, lead, regions, reg, subjects_dir)


def _from_operator(
    inst: mne.BaseEpochs | CrossSpectralDensity,
    info: mne.Info | None,
    band: Band,
    chosen: Options,
    operator: Beamformer | InverseOperator,
    src: mne.SourceSpaces | None,
    regions: Regions | None,
    inverse: tuple[str, float],
) -> tuple[Spectra, RegionFilters]:
    """Take the user's filters, and the data on those filters' own channels."""
    if chosen.picks is not None or chosen.noise_cov is not None or chosen.rank is not None:
        raise ValueError(
            "The operator has chosen picks, noise_cov and rank. Leave them out."
        )
    info = data_info(inst, info)
    kernel = make_kernel(operator, info, *inverse)
    filters = take_operator(kernel, src, regions, describe_operator(operator, *inverse))
    spectra = corrected_spectra(inst, *band, chosen, info=info, channels=kernel.ch_names)
    return spectra, filters
