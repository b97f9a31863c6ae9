"""Coupling between anatomical labels or voxels, through any linear inverse."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import mne
import numpy as np
from mne.beamformer import Beamformer
from mne.minimum_norm import InverseOperator
from mne.time_frequency import CrossSpectralDensity

from ..._checks import (
    Seed,
    check_count,
    check_option,
    check_type,
    make_seed,
)
from ..._docs import fill_doc
from ..._references import cite, complete_methods, installed_versions
from ...adapters.epochs.independence import IndependentUnits, make_units
from ...adapters.epochs.spectra import Spectra, data_info
from ...adapters.head.anatomy import SubjectsDir
from ...adapters.head.leadfield import check_forward
from ...adapters.head.operators import make_kernel
from ...adapters.options import Options, SharedOptions
from ...core.linalg import Array
from ...core.spectral.coupling import Groups
from ...core.stats.region_tests import against_reversals
from ...core.stats.resampling import Flips
from ...quality.spectra import corrected_spectra
from .coupling import group_measure, wrap
from .region_signals import Inverse, Regions, make_beamformer, region_signals, take_operator
from .uncertainty import Measure, Uncertainty, estimate
from .wording import describe_spectra

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity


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
        With a forward solution, ``'notes'`` say what was wrong with the data, and
        ``'methods'`` is a paragraph for a paper.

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
        inverse = make_beamformer(spectra, operator, regions, reg, subjects_dir)
    else:
        chosen, info = Options.from_keywords(options), data_info(inst, info)
        kernel = make_kernel(operator, info, inverse_method, lambda2)
        inverse = take_operator(kernel, src, regions, chosen)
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
    z = region_signals(spectra, inverse, n_signals, faverage)

    count = len(inverse.names)
    groups = Groups(np.arange(z.shape[-1]).reshape(count, -1), *np.triu_indices(count))
    measure = group_measure(method, groups, n_dims, n_components)
    with_bias = (bias or automatic) and not (exact and method == "mim")
    found = estimate(measure, spectra, z, replace(wanted, bias=with_bias))
    if units is not None:
        found = _reverse(z, units, measure, wanted, test) | found
    if "bias" in found:
        found["corrected"] = found["data"] - found["bias"]
    result = _as_matrix(found, measure, spectra, inverse, faverage)
    result.attrs["n_signals"] = n_signals
    if units is not None:
        result.attrs["n_units"] = units.count
    if own:
        result.attrs["notes"] = " ".join(spectra.notes) or "Nothing was corrected."
        result.attrs["methods"] = _methods(result, spectra, reg, wanted)
    return result


def _as_matrix(
    found: dict[str, Array],
    measure: Measure,
    spectra: Spectra,
    inverse: Inverse,
    pooled: bool,
) -> SpectralConnectivity:
    """Mirror the values of the upper triangle, and wrap them."""
    first, second = np.triu_indices(len(inverse.names))
    place = np.zeros((len(inverse.names),) * 2, int)
    place[first, second] = place[second, first] = np.arange(len(first))
    spatial = ("filters", "patterns")
    full = {key: found[key][place.ravel()] for key in found if key not in spatial}
    low, high = spectra.freqs[[0, -1]].tolist()
    if pooled:
        spectra = replace(spectra, freqs=spectra.freqs.mean(keepdims=True))
    result = wrap(full, measure, spectra, inverse.names)
    result.attrs.update(inverse.attrs, fmin=low, fmax=high)
    return result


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


def _reverse(
    z: Array, units: IndependentUnits, measure: Measure, wanted: Uncertainty, test: bool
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
        describe_spectra(spectra.parameters(), spectra.quality),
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
