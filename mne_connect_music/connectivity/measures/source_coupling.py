"""Coupling between anatomical labels or voxels, through MNE's inverse operators."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

import mne
import numpy as np

from ..._checks import Seed, check_count, check_memory, check_option, make_seed
from ..._docs import fill_doc
from ...adapters.grid import label_voxels
from ...adapters.operators import Kernel, make_kernel
from ...adapters.options import Options, SharedOptions
from ...adapters.spectra import Spectra, data_info
from ...core.coupling import Groups
from ...core.linalg import Array
from ...core.spectra import cross_spectrum
from ...quality.spectra import corrected_spectra
from .coupling import group_measure, wrap
from .uncertainty import Uncertainty, estimate

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity


@mne.verbose
@fill_doc
def compute_source_coupling(
    inst: Any,
    operator: Any,
    src: mne.SourceSpaces,
    regions: Any,
    *,
    method: str = "mim",
    fmin: float | None = None,
    fmax: float | None = None,
    n_signals: int = 3,
    inverse_method: str = "eLORETA",
    lambda2: float = 1 / 9,
    n_dims: int | None = None,
    n_components: int = 1,
    bias: bool = False,
    errors: str | None = None,
    n_resamples: int = 200,
    info: mne.Info | None = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> SpectralConnectivity:
    """Compute MIM or MIC between all pairs of brain regions, at each frequency.

    Filters leak, so regions near two coupled sources appear coupled too.

    Parameters
    ----------
    {inst}
    operator : instance of Beamformer | instance of InverseOperator
        From :func:`mne.beamformer.make_lcmv`, :func:`mne.beamformer.make_dics` or
        :func:`mne.minimum_norm.make_inverse_operator`. DICS filters must cover the band.
    src : instance of SourceSpaces
        The operator's source space, such as ``forward['src']``.
    regions : list
        Each is a cortical label, the name of a volume in the source space, a voxel's
        index, or a list of indices.
    method : 'mim' | 'mic'
        The measure, as in :func:`compute_coupling`.
    {band}
    n_signals : int
        The number of principal components that stand for a region. 3 keeps all
        orientations of a single voxel.
    inverse_method : str
        The method of an inverse operator, as in :func:`mne.minimum_norm.apply_inverse`.
    lambda2 : float
        Its regularisation.
    {coupling}
    {info}
    {rng}
    {verbose}
    {options}

    Returns
    -------
    connectivity : instance of SpectralConnectivity
        The full, symmetric matrix. The diagonal holds the coupling within each region.
        ``attrs`` hold ``'bias'`` and ``'std'`` if they were asked for.

    Examples
    --------
    >>> mim = compute_source_coupling(
    ...     epochs, filters, forward["src"], labels, fmin=8, fmax=13
    ... )  # doctest: +SKIP
    """
    check_option("method", method, ("mim", "mic"))
    n_signals = check_count("n_signals", n_signals)
    chosen, info = Options.from_keywords(options), data_info(inst, info)
    if chosen.picks is not None or chosen.noise_cov is not None or chosen.rank is not None:
        raise ValueError(
            "The operator has chosen picks, noise_cov and rank. Leave them out."
        )
    wanted = Uncertainty(bias, errors, n_resamples, make_seed(rng))
    kernel = make_kernel(operator, info, inverse_method, lambda2)
    names, voxels = _resolve(regions, src, kernel)
    spectra = corrected_spectra(
        inst, fmin, fmax, chosen, info=info, channels=kernel.ch_names
    )
    spectra.require_estimates(n_signals + 1, method, per_bin=True)
    size = len(names) * n_signals
    check_memory(
        16.0 * size * (8 * size + spectra.z[..., 0].size)
        + 24.0 * len(names) ** 2 * len(spectra.z),
        "The coupling of all pairs of regions",
        "Use fewer regions, or a narrower band.",
    )
    z = np.empty((*spectra.z.shape[:-1], size), complex)
    which = _filter_sets(kernel, spectra)
    for k in np.unique(which):
        rows = spectra.z[which == k]
        z[which == k] = (
            rows @ _principal_filters(kernel.weights[k], voxels, rows, n_signals).T
        )

    first, second = np.triu_indices(len(names))
    groups = Groups(np.arange(size).reshape(-1, n_signals), first, second)
    measure = group_measure(method, groups, n_dims, n_components)
    found = estimate(measure, spectra, z, wanted)
    place = np.zeros((len(names),) * 2, int)
    place[first, second] = place[second, first] = np.arange(len(first))
    full: dict[str, Array] = {
        key: found[key][place.ravel()] for key in ("data", "bias", "std") if key in found
    }
    return wrap(full, measure, spectra, names)


def _resolve(
    regions: Any, src: mne.SourceSpaces, kernel: Kernel
) -> tuple[list[str], list[Array]]:
    used = [
        part for part in kernel.vertices if len(part) or len(src) == len(kernel.vertices)
    ]
    if len(used) != len(src):
        raise ValueError("src is not the operator's source space. Pass forward['src'].")
    spaces = [dict(space, vertno=part) for space, part in zip(src, used, strict=True)]
    n_voxels = kernel.weights.shape[1]
    names, voxels = [], []
    for k, region in enumerate(regions):
        if isinstance(region, mne.Label | mne.BiHemiLabel | str):
            names.append(getattr(region, "name", region) or f"region {k}")
            voxels.append(label_voxels(spaces, region))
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
        axes, strength, _ = np.linalg.svd(rows @ root, full_matrices=False)
        count = min(n_signals, np.sum(strength > 1e-5 * strength[0]))
        out[:count] = axes[:, :count].T @ rows
    return filters.reshape(-1, weights.shape[-1])
