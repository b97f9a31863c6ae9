"""Coupling between channels, and between groups of channels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Seed, check_count, check_memory, check_option, list_names, make_seed
from ..._docs import fill_doc
from ...adapters.containers import to_connectivity
from ...adapters.epochs.spectra import Spectra, data_info, recorded_channels
from ...adapters.options import Options, SharedOptions
from ...adapters.sensors.space import equal_power
from ...core.linalg import Array
from ...core.spectral.coupling import Groups
from ...quality.spectra import corrected_spectra
from .uncertainty import METHODS, Measure, Uncertainty, estimate_coupling

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity


@mne.verbose
@fill_doc
def compute_coupling(
    inst: mne.BaseEpochs | mne.time_frequency.CrossSpectralDensity,
    method: str,
    *,
    indices: Sequence[ArrayLike] | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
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
    """Compute a measure of lagged coupling at each frequency.

    None of these measures responds to volume conduction alone. The data keep their
    reference and units.

    Parameters
    ----------
    {inst}
    method : str
        Between channels: ``'imcoh'`` (imaginary coherency, positive where the seed leads),
        ``'cimcoh'`` (corrected for the real part) or ``'wpli'`` (weighted phase lag index).
        Between channels or groups: ``'lpc'`` (lagged coherence), ``'mic'`` (maximised
        imaginary coherency) or ``'mim'`` (multivariate interaction measure).
    indices : tuple | None
        The seeds and the targets, as in mne-connectivity: two lists of channels, or of
        groups of any sizes. A channel is a name, or a position in the data after ``picks``.
        ``None`` gives all pairs of good brain sensors; for ``'mic'`` and ``'mim'``, all of
        them as one group with itself. Other channels are then no nodes, unlike in
        mne-connectivity, so find a channel's row in the result's ``names``.
    {band}
    {coupling}
    {info}
    {rng}
    {verbose}
    {options}

    Returns
    -------
    connectivity : instance of SpectralConnectivity
        The measure. Its ``attrs`` hold ``'bias'`` and ``'std'`` if they were asked for,
        shaped as ``get_data('raveled')``. For ``'mic'`` they hold ``'filters'`` and
        ``'patterns'``, shaped (2, n_connections, [n_components,] n_channels, n_freqs),
        with the seeds first and NaN beyond a group's size.

    Examples
    --------
    >>> left, right = ["C3", "CP3", "FC3"], ["C4", "CP4"]
    >>> mim = epochs.compute_coupling("mim", indices=([left], [right]))
    """
    check_option("method", method, METHODS)
    chosen, info = Options.from_keywords(options), data_info(inst, info)
    uncertainty = Uncertainty(bias, errors, n_resamples, make_seed(rng))
    everything = indices is not None and chosen.picks is None
    nodes = list(info["ch_names"]) if everything else recorded_channels(info, chosen)
    if indices is None and method in ("mic", "mim"):
        indices = ([range(len(nodes))],) * 2
    sides = None if indices is None else _parse(indices, nodes, info["bads"])
    # Only the channels that indices name are read and transformed.
    used = (
        np.arange(len(nodes))
        if sides is None
        else np.unique(np.concatenate(sum(sides, [])))
    )
    measure = _choose_measure(method, sides, used, nodes, n_dims, n_components)
    spectra = corrected_spectra(
        inst, fmin, fmax, chosen, info=info, channels=[nodes[k] for k in used]
    )
    check_memory(
        24.0 * len(spectra.freqs) * (len(sides[0]) if sides else len(used) ** 2),
        "The coupling of all pairs",
        "Use a narrower band, or give indices.",
    )
    found = _compute(measure, spectra, uncertainty)
    if (groups := measure.groups) is not None:
        members = np.ma.masked_less(np.append(used, -1)[groups.members], 0)
        indices = members[groups.seeds], members[groups.targets]
    elif sides is not None:
        indices = tuple(map(np.concatenate, sides))
    return wrap_coupling(found, measure, spectra, nodes, indices=indices or "all")


def _choose_measure(
    method: str,
    sides: list[list[Array]] | None,
    used: Array,
    nodes: list[str],
    n_dims: int | None,
    n_components: int,
) -> Measure:
    if sides and (method in ("mic", "mim") or max(map(len, sum(sides, []))) > 1):
        groups = _make_groups(method, sides[0], sides[1], used, nodes)
        return group_measure(method, groups, n_dims, n_components)
    if n_dims is not None or n_components != 1:
        raise ValueError("n_dims and n_components are for groups of channels. Omit them.")
    if sides is None:
        return Measure(method, tuple(np.indices((len(used),) * 2).reshape(2, -1)))
    return Measure(method, tuple(np.searchsorted(used, list(map(np.concatenate, sides)))))


def _compute(
    measure: Measure, spectra: Spectra, uncertainty: Uncertainty
) -> dict[str, Array]:
    groups, n_dims, method = measure.groups, measure.n_dims, measure.method
    size = 1 if groups is None else groups.members.shape[1]
    purpose = f"groups of {size} channels (a low n_dims needs fewer)" if groups else method
    spectra.require_estimates(min(size, n_dims or size) + 1, purpose, per_bin=True)
    z, scale = spectra.z, np.ones(spectra.z.shape[-1])
    power = np.sum([np.sum(np.abs(rows) ** 2, axis=(0, 1)) for rows in z], axis=0)
    if not power.any():
        raise ValueError("The channels are flat. Check how the data were read.")
    if n_dims is not None:  # the reduction would otherwise see one sensor type only
        scale = equal_power(power, np.array(spectra.space.info.get_channel_types()))
        z = z * scale
    found = estimate_coupling(measure, spectra, z, uncertainty)
    if np.isnan(found["data"]).any():
        raise ValueError(
            "Two groups share a signal, as when they hold all channels of an average "
            "reference, and lagged coherence is then undefined. Leave out a channel."
        )
    if groups and method == "mic":
        # Back to the channels' own units. The padding, -1, picks the NaN.
        gain = np.append(scale, np.nan)[groups.members[[groups.seeds, groups.targets]]]
        found["filters"] *= gain[:, :, None, :, None]
        found["patterns"] /= gain[:, :, None, :, None]
    return found


def group_measure(
    method: str, groups: Groups, n_dims: int | None, n_components: int
) -> Measure:
    """Check the options of a measure between groups."""
    n_dims = None if n_dims is None else check_count("n_dims", n_dims)
    n_components = check_count("n_components", n_components)
    smallest = int(np.sum(groups.members >= 0, axis=1).min())
    most = min(smallest, n_dims or smallest) if method == "mic" else 1
    if n_components > most:
        raise ValueError(
            f"n_components is {n_components}, but {method} has at most {most} for these "
            "groups. Lower it."
        )
    return Measure(method, groups=groups, n_dims=n_dims, n_components=n_components)


def wrap_coupling(
    found: dict[str, Array],
    measure: Measure,
    spectra: Spectra,
    nodes: list[str],
    **container: Any,
) -> SpectralConnectivity:
    """Put the output of ``estimate_coupling`` in a container. One component has no axis."""
    if measure.n_components > 1:
        container["components"] = np.arange(measure.n_components)
    elif measure.method == "mic":
        spatial = ("filters", "patterns")
        found = {
            name: value.squeeze(2 if name in spatial else 1)
            for name, value in found.items()
        }
    if spectra.transform is not None:
        container |= {
            "spec_method": spectra.options.mode,
            "n_epochs_used": len(set(spectra.epoch)),
        }
    result = to_connectivity(
        found.pop("data"), spectra.freqs, nodes, measure.method, **container
    )
    result.attrs.update(found)
    return result


def _parse(indices: Any, nodes: list[str], bads: list[str]) -> list[list[Array]]:
    """Return the seeds and the targets, each as a list of arrays of channel numbers."""
    try:
        sides = [
            [np.ma.ravel(np.ma.array(entry)).compressed() for entry in side]
            for side in indices
        ]
    except TypeError:
        sides = []
    if len(sides) != 2 or len(sides[0]) != len(sides[1]) or not sides[0]:
        raise ValueError(
            "indices must be (seeds, targets), two lists of the same length, such as "
            "([0, 0], [1, 2]) or ([[0, 1]], [[2, 3, 4]])."
        )
    numbers: dict[Any, int] = {name: k for k, name in enumerate(nodes)}
    numbers |= {k: k % len(nodes) for k in range(-len(nodes), len(nodes))}
    given = {item for side in sides for group in side for item in group.tolist()}
    if unknown := [item for item in given if item not in numbers]:
        raise ValueError(
            f"indices names the channels {list_names(unknown)}, and the data have "
            f"{len(nodes)}: {list_names(nodes)}."
        )
    if bad := sorted({nodes[numbers[item]] for item in given} & set(bads)):
        raise ValueError(
            f"indices includes the bad channels {list_names(bad)}. Leave them out, or "
            "remove them from info['bads']."
        )
    return [
        [np.array([numbers[item] for item in group.tolist()], int) for group in side]
        for side in sides
    ]


def _make_groups(
    method: str, seeds: list[Array], targets: list[Array], used: Array, nodes: list[str]
) -> Groups:
    if method not in ("lpc", "mic", "mim"):
        raise ValueError(
            f"{method} is a measure between single channels. For groups use 'mic', 'mim' "
            "or 'lpc'."
        )
    unique: dict[tuple[int, ...], int] = {}
    ends = []
    for seed, target in zip(seeds, targets, strict=True):
        first, second = tuple(seed.tolist()), tuple(target.tolist())
        if any(not group or len(set(group)) < len(group) for group in (first, second)):
            raise ValueError("A group in indices is empty or repeats a channel. Mend it.")
        shared = set(first) & set(second)
        if method != "lpc" and set(first) == set(second):
            second = first
        elif shared:
            raise ValueError(
                f"Two groups overlap in {list_names([nodes[k] for k in sorted(shared)])}, "
                f"and {method} needs distinct groups. Give each channel to one of them."
            )
        ends.append([unique.setdefault(group, len(unique)) for group in (first, second)])
    members = np.full((len(unique), max(map(len, unique))), -1)
    for row, group in zip(members, unique, strict=True):
        row[: len(group)] = np.searchsorted(used, group)
    return Groups(members, *np.array(ends).T)
