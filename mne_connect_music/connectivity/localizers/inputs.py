"""The steps that the localisers, and the methods that follow them, begin with."""

from typing import Any

import mne
import numpy as np
from mne.time_frequency import CrossSpectralDensity

from ..._checks import check_count, check_option, check_range, list_names
from ...adapters.epochs.spectra import Spectra, data_info
from ...adapters.options import SENSOR_OPTIONS, Options, SharedOptions
from ...adapters.sensors.channels import check_same_sensors
from ...adapters.sensors.space import SensorSpace
from ...core.linalg import Array
from ...core.localize.subspace import Planes, find_planes, roots
from ...quality.delays import was_aligned
from ...quality.spectra import corrected_spectra
from .sources import Sources

SUBSPACES = ("imcoh", "imag", "real")
_MIN_ESTIMATES = 20  # with fewer, chance alone gives coherencies above 0.2


def band_spectra(
    inst: Any, fmin: float | None, fmax: float | None, options: Options, **inputs: Any
) -> Spectra:
    """Transform the data for a method that works on the mean over a band."""
    if isinstance(inst, mne.BaseEpochs) and (fmin is None or fmax is None):
        raise ValueError("Give the frequency band, as fmin and fmax.")
    spectra = corrected_spectra(inst, fmin, fmax, options, **inputs)
    spectra.require_estimates(_MIN_ESTIMATES, "a cross-spectrum", per_bin=False)
    return spectra


def spectra_for_sources(
    inst: Any,
    sources: Any,
    fmin: float | None,
    fmax: float | None,
    options: SharedOptions,
    **inputs: Any,
) -> Spectra:
    """Transform the data as they were for ``sources``, unless the call says otherwise."""
    earlier = remembered(sources)
    fmin = earlier.get("fmin") if fmin is None else fmin
    fmax = earlier.get("fmax") if fmax is None else fmax
    chosen = sensor_options(data_info(inst, inputs["info"]), sources, options, inst)
    return band_spectra(inst, fmin, fmax, chosen, **inputs)


def sensor_options(
    info: mne.Info, sources: Any, options: SharedOptions, inst: Any
) -> Options:
    """Fill in a call's options from ``sources``, as far as they apply to ``inst``."""
    earlier = remembered(sources)
    if isinstance(inst, CrossSpectralDensity | mne.Covariance):
        earlier = {name: earlier[name] for name in earlier.keys() & set(SENSOR_OPTIONS)}
    if was_aligned(info):
        earlier = earlier | {"align": False}
    if "picks" in earlier and "picks" not in options:
        if missing := [name for name in earlier["picks"] if name not in info["ch_names"]]:
            raise ValueError(
                f"The sources were found with the channels {list_names(missing)}, which "
                "these data lack. Use the same recording, or say which with picks."
            )
    return Options.from_keywords(options, earlier)


def remembered(sources: Any) -> dict[str, Any]:
    """Return the parameters of found sources; there are none for other input."""
    if not isinstance(sources, Sources):
        return {}
    if not len(sources):
        raise ValueError(
            "There are no sources, because no link was found. Check len(sources) "
            "first, or localise a given number with apply_sc_music."
        )
    return sources.parameters


def unit_topographies(sources: Any, space: SensorSpace) -> Array:
    """Take Sources, or an Evoked of patterns, into the sensor space as unit rows."""
    patterns = sources.patterns if isinstance(sources, Sources) else sources
    if not isinstance(patterns, mne.Evoked):
        raise TypeError(
            "sources must be Sources, or an Evoked with one topography at each time "
            f"point, got {type(sources).__name__}."
        )
    if missing := [name for name in space.ch_names if name not in patterns.ch_names]:
        raise ValueError(
            f"The sources' patterns lack the channels {list_names(missing)}. Leave these "
            "out with picks."
        )
    check_same_sensors(space.info, patterns.info, "the sources' patterns")
    rows = [patterns.ch_names.index(name) for name in space.ch_names]
    topographies = (space.matrix @ patterns.data[rows]).T
    length = np.linalg.norm(topographies, axis=1, keepdims=True)
    if not np.all(length > 0):
        raise ValueError("A source's pattern is zero or NaN. Leave that source out.")
    return topographies / length


def most_sources(space: SensorSpace, n_ori: int, subspace: str, recursive: bool) -> int:
    """Return the most sources that leave a scan enough dimensions to tell voxels apart."""
    counts = np.arange(1, space.rank + 2)
    size = counts if subspace == "real" else counts // 2 * 2
    # Each source that is projected out costs a dimension. In fewer than the subspace and a
    # voxel have together, the two would always meet, and every voxel would fit.
    left = len(space.matrix) - (counts - 1) * recursive
    return int(np.sum((left >= size + n_ori) & (size <= space.rank)))


def check_n_sources(
    n_sources: Any, space: SensorSpace, n_ori: int, subspace: str, *, recursive: bool
) -> int:
    """Require a number of sources that the subspace and the rank allow."""
    check_option("subspace", subspace, SUBSPACES)
    n_sources = check_count("n_sources", n_sources)
    if n_sources < 2 and subspace != "real":
        raise ValueError(
            "An interaction needs at least 2 sources. Raise n_sources, or use "
            "subspace='real'."
        )
    if n_sources > (most := most_sources(space, n_ori, subspace, recursive)):
        raise ValueError(
            f"n_sources is {n_sources}, but data of rank {space.rank} can separate at "
            f"most {most} sources. Lower n_sources, or use more channels."
        )
    return n_sources


def interaction_planes(
    spectra: Spectra, n_sources: int, subspace: str, reg: float
) -> Planes:
    """Return the matrix D of the band's mean cross-spectrum."""
    if subspace == "real":
        raise ValueError(
            "Wedge MUSIC works on the imaginary part, which subspace='real' lacks. Pass "
            "subspace='imcoh'."
        )
    check_option("subspace", subspace, SUBSPACES[:2])
    csd, size = spectra.mean_csd(), n_sources // 2 * 2
    if subspace == "imag":
        planes = find_planes(csd.imag, size)
    else:
        root, whitener = roots(csd.real, check_range("reg", reg, 0))
        planes = find_planes(whitener @ csd.imag @ whitener, size, root)
    if (rank := 2 * np.sum(planes.sigma > 1e-9 * np.trace(csd.real))) < size:
        raise ValueError(
            f"The imaginary cross-spectrum has rank {rank}, too low for {n_sources} "
            "interacting sources. Lower n_sources; with rank 0 the data have no lag at all."
        )
    return planes
