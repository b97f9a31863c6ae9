"""Coupling between anatomical labels or voxels, through any linear inverse."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Unpack

import mne
import numpy as np
from mne.beamformer import Beamformer
from mne.minimum_norm import InverseOperator
from mne.time_frequency import CrossSpectralDensity

from ..._checks import (
    Seed,
    check_count,
    check_memory,
    check_option,
    check_range,
    check_type,
    make_seed,
)
from ..._docs import fill_doc
from ..._references import cite, complete_methods, installed_versions
from ...adapters.anatomy import SubjectsDir, atlas_regions
from ...adapters.grid import label_voxels
from ...adapters.independence import Units, make_units
from ...adapters.leadfield import check_forward, make_lead_field
from ...adapters.operators import Kernel, make_kernel
from ...adapters.options import Options, SharedOptions
from ...adapters.regions import Region, find_regions
from ...adapters.spectra import Spectra, data_info
from ...core.coupling import Groups
from ...core.linalg import Array, principal_axes
from ...core.region_tests import against_reversals
from ...core.resampling import Flips
from ...core.robust_filters import RobustFilters
from ...core.spectra import cross_spectrum
from ...quality.spectra import corrected_spectra
from .coupling import group_measure, wrap
from .uncertainty import Measure, Uncertainty, estimate

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity

Regions = Sequence[Region | int | Sequence[int]]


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
    Filters leak, so the neighbours of a true pair light up too: see the
    :ref:`manual <region-matrices>`.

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
        With a forward solution, ``'methods'`` says what was done.

    Examples
    --------
    >>> mim = compute_source_coupling(epochs, cortex_forward, rng=0)
    >>> p_values = mim.attrs["p_values"].reshape(68, 68)
    """
    check_option("method", method, ("mim", "mic"))
    n_signals = check_count("n_signals", n_signals)
    wanted = Uncertainty(bias, errors, n_resamples, make_seed(rng))
    own = isinstance(operator, mne.Forward)
    automatic = own and isinstance(inst, mne.BaseEpochs)
    plain = n_dims is None and n_components == 1
    faverage = own if faverage is None else faverage
    test = (automatic and plain) if test is None else test
    _check_test(faverage, test, plain, inst, n_resamples)
    if own:
        if regions is None and not isinstance(src, mne.SourceSpaces):
            regions = src  # no source space is needed, so the regions may take its place
        if automatic:
            fmin, fmax = 8.0 if fmin is None else fmin, 13.0 if fmax is None else fmax
        chosen = Options.from_keywords(
            options, dict.fromkeys(("align", "clean"), "auto") if automatic else None
        )
        check_forward(operator)
        spectra = corrected_spectra(inst, fmin, fmax, chosen, info=info, forward=operator)
        inverse = _make_beamformer(spectra, operator, regions, reg, subjects_dir)
    else:
        chosen, info = Options.from_keywords(options), data_info(inst, info)
        kernel = make_kernel(operator, info, inverse_method, lambda2)
        inverse = _take_operator(kernel, src, regions, chosen)
        spectra = corrected_spectra(
            inst, fmin, fmax, chosen, info=info, channels=kernel.ch_names
        )
    spectra.require_estimates(n_signals + 1, method, per_bin=not faverage)
    # The formula for the bias knows neither weights nor averages over frequency.
    exact = plain and (
        test or automatic or (bias and faverage and spectra.transform is not None)
    )
    units = make_units(spectra) if exact else None
    spectra = spectra if units is None else units.spectra
    z = _region_signals(spectra, inverse, n_signals, faverage)

    count = len(inverse.names)
    first, second = np.triu_indices(count)
    groups = Groups(np.arange(z.shape[-1]).reshape(count, -1), first, second)
    measure = group_measure(method, groups, n_dims, n_components)
    with_bias = (bias or automatic) and not (exact and method == "mim")
    found = estimate(measure, spectra, z, replace(wanted, bias=with_bias))
    if units is not None:
        found = _reverse(z, units, measure, wanted, test) | found
    if "bias" in found:
        found["corrected"] = found["data"] - found["bias"]
    place = np.zeros((count, count), int)
    place[first, second] = place[second, first] = np.arange(len(first))
    full = {
        key: found[key][place.ravel()] for key in found.keys() - {"filters", "patterns"}
    }
    shown = (
        replace(spectra, freqs=spectra.freqs.mean(keepdims=True)) if faverage else spectra
    )
    result = wrap(full, measure, shown, inverse.names)
    low, high = spectra.freqs[[0, -1]].tolist()
    result.attrs.update(inverse.attrs, fmin=low, fmax=high, n_signals=n_signals)
    if units is not None:
        result.attrs["n_units"] = units.count
    if own:
        result.attrs["methods"] = _methods(result, spectra, reg, wanted)
    return result


@dataclass(frozen=True)
class _Inverse:
    """Filters for all voxels, the regions that they fall in, and what a result notes."""

    kernel: Kernel
    names: list[str]
    voxels: list[Array]
    attrs: dict[str, float] = field(default_factory=dict)


def _check_test(faverage: bool, test: bool, plain: bool, inst: object, count: int) -> None:
    for name, value in (("faverage", faverage), ("test", test)):
        check_type(name, value, bool, "True, False or None")
    if not test:
        return
    check_count("n_resamples, for the test,", count, 19)
    if not plain:
        raise ValueError(
            "The test is for whole regions. Leave out n_dims and n_components."
        )
    if isinstance(inst, CrossSpectralDensity):
        raise ValueError(
            "The test needs single epochs, which a cross-spectral density has averaged. "
            "Pass the epochs."
        )


def _make_beamformer(
    spectra: Spectra,
    forward: mne.Forward,
    regions: Regions | None,
    reg: float,
    subjects_dir: SubjectsDir,
) -> _Inverse:
    lead = make_lead_field(forward, spectra.space)
    if regions is None:
        atlas = atlas_regions(lead.grid, subjects_dir)
        names, voxels = list(atlas), list(atlas.values())
    else:
        names, voxels = _resolve(
            regions,
            len(lead.grid.pos),
            lambda given: find_regions(given, lead.grid, subjects_dir),
        )
    filters = RobustFilters.fit(spectra.mean_csd().real, check_range("reg", reg, 0, 1e6))
    kernel = Kernel(filters.vector(lead.bases)[None], spectra.space.ch_names, [], None)
    return _Inverse(kernel, names, voxels, {"noise": filters.noise_level(lead.gain)})


def _take_operator(
    kernel: Kernel, src: mne.SourceSpaces | None, regions: Regions | None, chosen: Options
) -> _Inverse:
    if chosen.picks is not None or chosen.noise_cov is not None or chosen.rank is not None:
        raise ValueError(
            "The operator has chosen picks, noise_cov and rank. Leave them out."
        )
    if not isinstance(src, mne.SourceSpaces) or regions is None:
        raise TypeError(
            "Your own filters need their source space as src, and regions. Or pass the "
            "forward solution in their place, and leave out both."
        )
    used = [
        part for part in kernel.vertices if len(part) or len(src) == len(kernel.vertices)
    ]
    subjects = {kernel.subject, src[0].get("subject_his_id")} - {None}
    if len(used) != len(src) or len(subjects) > 1:
        raise ValueError("src is not the operator's source space. Pass forward['src'].")
    spaces = [dict(space, vertno=part) for space, part in zip(src, used, strict=True)]

    def find(given: list[Region]) -> list[tuple[str, Array]]:
        return [(getattr(item, "name", item), label_voxels(spaces, item)) for item in given]

    return _Inverse(kernel, *_resolve(regions, kernel.weights.shape[1], find))


def _region_signals(
    spectra: Spectra, inverse: _Inverse, n_signals: int, pool: bool
) -> Array:
    """Return the regions' coefficients; to ``pool`` them, frequencies count as tapers."""
    size = len(inverse.names) * n_signals
    check_memory(
        16.0 * size * (8 * size + spectra.z[..., 0].size)
        + 24.0 * len(inverse.names) ** 2 * len(spectra.z),
        "The coupling of all pairs of regions",
        "Use fewer regions, or a narrower band.",
    )
    z = np.empty((*spectra.z.shape[:-1], size), complex)
    which = _filter_sets(inverse.kernel, spectra)
    for k in np.unique(which):
        rows, weights = spectra.z[which == k], inverse.kernel.weights[k]
        filters = _principal_filters(weights, inverse.voxels, rows, n_signals)
        z[which == k] = np.tensordot(rows, filters.T, 1)
    return np.concatenate(z, axis=1)[None] / np.sqrt(len(z)) if pool else z


def _reverse(
    z: Array, units: Units, measure: Measure, wanted: Uncertainty, test: bool
) -> dict[str, Array]:
    """Return the MIM's exact bias, and the p-values if there is a ``test``."""
    assert measure.groups is not None
    signs = units.resample(Flips, wanted.seed).draw(range(wanted.n_resamples * test))
    size = measure.groups.members.shape[1]
    bias, p_values = against_reversals(z, units.numbers, size, signs, measure.method)
    return {"bias": bias} | ({"p_values": p_values} if test else {})


def _methods(
    result: SpectralConnectivity, spectra: Spectra, reg: float, wanted: Uncertainty
) -> str:
    used = result.attrs
    steps = [
        *spectra.notes,
        f"Sources were estimated by a vector beamformer with a regularisation of at least "
        f"{reg:g}, which allowed for errors of the head model {cite('capon')}. Each of "
        f"{result.n_nodes} regions was represented by {used['n_signals']} principal "
        f"components, and the {result.method.upper()} {cite('gim')} between them was "
        f"computed in {used['fmin']:.3g}-{used['fmax']:.3g} Hz.",
    ]
    if "p_values" in used:
        steps.append(
            f"Each pair was tested against the largest statistic among all pairs in "
            f"{wanted.n_resamples} data sets whose epochs were reversed in time at random."
        )
    return complete_methods(" ".join(steps), installed_versions(), wanted.seed)


def _resolve(
    regions: Regions, n_voxels: int, find: Callable[[list[Region]], list[tuple[str, Array]]]
) -> tuple[list[str], list[Array]]:
    """Name the regions and give their voxels; ``find`` does so for labels and names."""
    regions = [regions] if isinstance(regions, Region) else list(regions)
    named = iter(find([region for region in regions if isinstance(region, Region)]))
    names, voxels = [], []
    for k, region in enumerate(regions):
        if isinstance(region, Region):
            name, own = next(named)
            names.append(name or f"region {k}")
            voxels.append(own)
            continue
        listed = np.atleast_1d(region)
        if listed.dtype.kind not in "iu" or not np.all((listed >= 0) & (listed < n_voxels)):
            raise ValueError(
                f"Region {k} must be a label, or indices of the operator's {n_voxels} "
                f"voxels, got {region!r}."
            )
        names.append(f"voxel {region}" if np.ndim(region) == 0 else f"region {k}")
        voxels.append(np.unique(listed))
    if len(voxels) < 2:
        raise ValueError("Coupling needs at least 2 regions. Give a list of them.")
    owners = np.bincount(np.concatenate(voxels))
    if owners.max() > 1:
        both = [
            name for name, own in zip(names, voxels, strict=True) if owners.argmax() in own
        ]
        raise ValueError(
            f"The regions {' and '.join(both)} overlap, and they must be distinct. Give "
            "each voxel to one of them."
        )
    return names, voxels


def _filter_sets(kernel: Kernel, spectra: Spectra) -> Array:
    """Say which set of filters serves each frequency."""
    if kernel.freqs is None:
        return np.zeros(len(spectra.freqs), int)
    low, high = np.array([[np.min(entry), np.max(entry)] for entry in kernel.freqs]).T
    miss = np.maximum(low - spectra.freqs[:, None], spectra.freqs[:, None] - high)
    if miss.min(axis=1).max() > 1:
        raise ValueError(
            f"The DICS filters cover {low.min():g}-{high.max():g} Hz, and not all of "
            f"{spectra.freqs[0]:g}-{spectra.freqs[-1]:g} Hz. Set fmin and fmax to match."
        )
    return miss.argmin(axis=1)


def _principal_filters(
    weights: Array, voxels: list[Array], z: Array, n_signals: int
) -> Array:
    """Stack the filters of each region's strongest signals, padded with zeros."""
    real = cross_spectrum(z).real
    size = np.sqrt(np.maximum(np.diag(real), 1e-300))
    values, vectors = np.linalg.eigh(real / np.outer(size, size))
    root = size[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    filters = np.zeros((len(voxels), n_signals, weights.shape[-1]))
    for out, own in zip(filters, voxels, strict=True):
        rows = weights[own].reshape(-1, weights.shape[-1])
        signals = rows @ root
        power, axes = principal_axes(signals.T @ signals)
        count = min(n_signals, np.sum(power > 1e-10 * power[:1]))
        out[:count] = (signals @ axes[:, :count] / np.sqrt(power[:count])).T @ rows
    return filters.reshape(-1, weights.shape[-1])
