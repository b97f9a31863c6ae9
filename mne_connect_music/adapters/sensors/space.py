"""The one linear map that data and lead field both go through."""

import warnings
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from ..._checks import check_count, check_option, list_names
from ...core.linalg import Array, moments, principal_axes

# Data of at most this rank, and under half of what the channels allow, hold a few
# sources and no noise. Cutting the lead field to them would make every voxel fit.
_FEW_SOURCES = 12
_GROSS_BURST = 100.0  # times the median epoch's power, which no rhythm and few blinks reach


class DeadChannelsError(ValueError):
    """Some EEG channels are flat: the one fault of a space that cleaning can mend."""


@dataclass(frozen=True)
class SensorSpace:
    """A basis of the data after projectors, reference, scaling and rank.

    Attributes
    ----------
    info : instance of Info
        The channels in use.
    matrix : array, shape (n_dims, n_channels)
        Takes data or topographies into the basis. A filter ``w`` in the basis is
        ``w @ matrix`` on the channels.
    inverse : array, shape (n_channels, n_dims)
        Takes a pattern in the basis back to the channels, in their units.
    rank : int
        The rank of the data. It is below ``n_dims`` only for noise-free data.
    """

    info: mne.Info
    matrix: Array
    inverse: Array
    rank: int

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels in use."""
        return self.info["ch_names"]

    def to_evoked(self, patterns: Array, comment: str) -> mne.EvokedArray:
        """Wrap (n_dims, n) patterns in an Evoked with one time point for each."""
        return patterns_to_evoked(self.inverse @ patterns, self.info, comment)


def patterns_to_evoked(patterns: Array, info: mne.Info, comment: str) -> mne.EvokedArray:
    """Wrap (n_channels, n) patterns in an Evoked in which pattern k is at k seconds."""
    indexed = mne.Info(dict(info, sfreq=1.0, highpass=0.0, lowpass=0.5))
    return mne.EvokedArray(patterns, indexed, comment=comment, verbose="error")


def fit_sensor_space(
    info: mne.Info,
    names: list[str],
    data: list[Array],
    *,
    rows: Array | slice = slice(None),
    projs: list[mne.Projection] | None = None,
    noise_cov: mne.Covariance | None = None,
    rank: Any = None,
) -> SensorSpace:
    """Make the sensor space of (epochs, channels, times) arrays, one per condition.

    ``rows`` are the places of the channels ``names`` in them.
    """
    parts = []
    for part in data:
        samples, times = _thin(part, keep_all=rank is not None)
        # A burst would set the scale of its sensor type, and hide the weak directions.
        if not (calm := find_calm(samples, info, names, rows)).all():
            samples = samples[calm]
        parts.append(moments(samples[:, rows], times))
    cov, offset = (np.mean(part, axis=0) for part in zip(*parts, strict=True))
    space = make_sensor_space(
        info, names, cov, offset=offset, projs=projs, noise_cov=noise_cov, rank=rank
    )
    # With few samples or sources, a condition lacks directions without any cleaning.
    enough = min(len(part) * part.shape[-1] for part in data) > 4 * len(names)
    if len(data) > 1 and enough and space.rank > _FEW_SOURCES:
        _check_same_cleaning([space.matrix @ part @ space.matrix.T for part, _ in parts])
    return space


def find_calm(
    data: Array, info: mne.Info, names: list[str], rows: Array | slice = slice(None)
) -> Array:
    """Say which epochs have no gross artefact on the channels ``names``, at ``rows``."""
    kinds = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    types, calm = np.array([kinds[name] for name in names]), np.ones(len(data), bool)
    # Some 16 steps of each epoch show a gross artefact, and are blind to its offset.
    steps = np.diff(data[..., :: max(1, data.shape[-1] // 16)])
    power = np.vecdot(steps, steps)[:, rows]
    for kind in np.unique(types):
        own = power[:, types == kind].sum(axis=1)
        calm &= own <= (_GROSS_BURST * np.median(own) or np.inf)
    return calm if calm.any() else ~calm


def make_sensor_space(
    info: mne.Info,
    names: list[str],
    cov: Array,
    *,
    offset: Array | float = 0.0,
    projs: list[mne.Projection] | None = None,
    noise_cov: mne.Covariance | None = None,
    rank: Any = None,
    keep_reference: bool = False,
) -> SensorSpace:
    """Make the sensor space from the covariance of the channels ``names``.

    ``offset`` is each channel's DC power, and ``projs`` are applied beside the info's.
    """
    info = pick_info(info, names)
    types = np.array(info.get_channel_types())
    referenced = (types == "eeg") & (not keep_reference)
    _check_not_flat(np.diag(cov), offset, names, types, referenced)
    # 1. Remove the projectors' vectors and the EEG's common mode.
    removed = _removed_directions([*info["projs"], *(projs or [])], names, referenced)
    projector = np.eye(len(names)) - removed @ removed.T
    cov = projector @ cov @ projector
    # 2. Give each sensor type the same power.
    scale = equal_power(np.diag(cov), types)
    cov = cov * np.outer(scale, scale)

    # 3. Of the directions that step 1 leaves, keep those that the data have or rank names.
    complete = np.linalg.qr(removed / scale[:, None], mode="complete")[0]
    allowed = complete[:, removed.shape[1] :]
    if rank is not None:
        allowed = _limit_rank(cov, allowed, rank, info, types)
    floor = float(np.max(offset * scale**2))
    _, measured = principal_axes(allowed.T @ cov @ allowed, floor)
    n_measured = measured.shape[1]
    noise_free = n_measured <= min(_FEW_SOURCES, allowed.shape[1] / 2)
    basis = allowed if rank is not None or noise_free else allowed @ measured
    matrix, inverse = (basis.T * scale) @ projector, basis / scale[:, None]

    # 4. Whiten by the noise.
    if noise_cov is not None:
        noise = covariance_matrix(noise_cov, names)
        values, axes = principal_axes(matrix @ noise @ matrix.T)
        matrix = (axes / np.sqrt(values)).T @ matrix
        inverse = inverse @ (axes * np.sqrt(values))
    logger.info(f"Using {len(names)} channels, of rank {n_measured}.")
    return SensorSpace(info, matrix, inverse, min(n_measured, len(matrix)))


def pick_info(info: mne.Info, names: list[str]) -> mne.Info:
    """Return a copy of the info with these channels, in this order."""
    if names == info["ch_names"]:
        return info.copy()  # picking checks every channel three times
    index = {name: i for i, name in enumerate(info["ch_names"])}
    return mne.pick_info(info, [index[name] for name in names], verbose="error")


def covariance_matrix(cov: mne.Covariance, names: list[str]) -> Array:
    """Return the full matrix between these channels."""
    order = [cov.ch_names.index(name) for name in names]
    return (np.diag(cov.data) if cov["diag"] else cov.data)[np.ix_(order, order)]


def projector_vectors(projs: list[mne.Projection], names: list[str]) -> list[Array]:
    """Return the vectors of these projectors on the channels ``names``."""
    vectors = []
    for proj in projs:
        for row in np.atleast_2d(proj["data"]["data"]):
            weights = dict(zip(proj["data"]["col_names"], row, strict=True))
            vectors.append(np.array([weights.get(name, 0.0) for name in names], float))
    return vectors


def _thin(data: Array, *, keep_all: bool) -> tuple[Array, Array]:
    """Keep enough samples to show the rank and each type's power, and say which."""
    n_epochs, n_channels, n_times = data.shape
    # With 80 samples for each channel, no eigenvalue errs by more than about a quarter.
    count = max(16, 80 * n_channels // n_epochs)
    if keep_all or 2 * count > n_times:
        return data, np.arange(n_times)
    # Uneven steps, with which no rhythm keeps time.
    places = np.arange(count) ** 2 * (5**0.5 - 1) / 2 % 1
    times = ((np.arange(count) + places) * n_times / count).astype(int)
    return data.take(times, axis=-1), times


def _check_same_cleaning(covs: list[Array]) -> None:
    """Warn of directions that one condition has and the other lacks."""
    first, second = (cov / max(np.trace(cov), 1e-300) for cov in covs)
    values, axes = principal_axes(first + second)
    filters = (axes / np.sqrt(values))[:, values > 1e-8 * values[0]]
    # The first condition's share of each direction's power: 0 or 1 if one lacks it.
    share = np.linalg.eigvalsh(filters.T @ first @ filters)
    if count := np.sum(np.minimum(share, 1 - share) < 1e-6):
        warnings.warn(
            f"The conditions seem to have been cleaned separately: one lacks {count} "
            "of the other's spatial dimensions. That alone can pass for a "
            "difference in interaction. Remove the same ICA components from both, and "
            "interpolate the same channels.",
            RuntimeWarning,
            stacklevel=2,
        )


def _check_not_flat(
    power: Array, offset: Array | float, names: list[str], types: Array, eeg: Array
) -> None:
    # Rounding leaves about 1e-32 of an offset's power in a constant channel.
    flat = power <= 1e-24 * offset
    for kind in np.unique(types):
        if flat[types == kind].all():
            raise ValueError(
                f"The {kind} channels are flat. Check how the data were read, or leave "
                "these channels out with picks."
            )
    dead = np.array(names)[flat & eeg]
    if len(dead) > 1:  # one flat electrode is the reference
        raise DeadChannelsError(
            f"The EEG channels {list_names(dead)} are flat, and only the reference "
            "electrode can be. Add the dead ones to info['bads']."
        )


def _removed_directions(projs: list[mne.Projection], names: list[str], eeg: Array) -> Array:
    """Return an orthonormal basis of the projectors' vectors and the EEG's common mode.

    They go in one step. One after the other would not commute, and the result would
    depend on the order in which the user had applied them.
    """
    vectors = [eeg.astype(float), *projector_vectors(projs, names)]
    basis = np.zeros((len(names), 0))
    # Gram-Schmidt keeps zeros exact. An SVD's rounding would leak volts into teslas.
    for vector in vectors:
        rest = vector - basis @ (basis.T @ vector)
        # Projectors are stored in single precision, so a repeated one leaves a trace.
        if np.linalg.norm(rest) > 1e-4 * np.linalg.norm(vector):
            rest -= basis @ (basis.T @ rest)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis


def equal_power(power: Array, types: Array) -> Array:
    """Return the factor of each channel that gives all sensor types the same mean power."""
    kinds = np.unique(types)
    scale = np.ones(len(types))
    if len(kinds) > 1:
        for kind in kinds:
            mean = power[types == kind].mean()
            scale[types == kind] = 1 / np.sqrt(mean) if mean > 0 else 1.0
    return scale


def _limit_rank(
    cov: Array, allowed: Array, rank: Any, info: mne.Info, types: Array
) -> Array:
    """Keep the strongest directions among the ``allowed``, as many as ``rank`` says."""
    if isinstance(rank, str):
        check_option("rank", rank, ("info", "full"))
        if rank == "full":
            return allowed
        dummy = mne.Covariance(cov, info["ch_names"], [], [], 1, verbose="error")
        rank = mne.compute_rank(dummy, rank="info", info=info, verbose="error")
    groups = {kind: types == kind for kind in types}
    groups |= {"meg": np.isin(types, ("mag", "grad")), "all": types != ""}
    for kind, count in (rank if isinstance(rank, dict) else {"all": rank}).items():
        check_option("A key of rank", kind, [str(key) for key in groups])
        count = check_count("rank", count)
        if count > groups[kind].sum():
            raise ValueError(
                f"rank is {count} for {groups[kind].sum()} channels. Lower it, or pass "
                "None to measure it."
            )
        # Split the allowed directions into those on this group's channels and the rest.
        inside = allowed[groups[kind]]
        share, axes = np.linalg.eigh(inside.T @ inside)
        own, rest = allowed @ axes[:, share > 0.5], allowed @ axes[:, share <= 0.5]
        strongest = np.linalg.eigh(own.T @ cov @ own)[1][:, ::-1][:, :count]
        allowed = np.hstack([rest, own @ strongest])
    return allowed
