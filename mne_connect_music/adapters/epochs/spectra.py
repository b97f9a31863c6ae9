"""From Epochs or a CrossSpectralDensity to coefficients in the sensor space."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.time_frequency import CrossSpectralDensity

from ..._checks import check_memory, check_type, list_names
from ...core.linalg import Array, mix
from ...core.spectral.spectra import cross_spectrum, factor
from ..options import Options
from ..sensors.channels import BRAIN_TYPES, resolve_picks
from ..sensors.corrections import Corrections
from ..sensors.space import (
    SensorSpace,
    find_calm,
    fit_sensor_space,
    make_sensor_space,
    pick_info,
)
from .conditions import Conditions
from .placed import PlacedEpochs
from .record import record_channels, record_epochs
from .transform import Transform, choose_segments, inside_band, make_transform

if TYPE_CHECKING:
    from ...quality.inspection import Quality
    from .selection import SelectedData


@dataclass(frozen=True)
class Spectra:
    """Spectral coefficients, and where in the recording each row comes from.

    Attributes
    ----------
    z : array, shape (n_freqs, n_rows, n_tapers, n_dims)
        As in ``core.spectral``. The rows of a second condition are conjugated, so that
        the sum over all rows has the mean real part and half the imaginary difference.
    freqs, inside : array, shape (n_freqs,)
        The frequencies, and whether each lies in the band and not in its margin.
    space : SensorSpace
        The basis of ``z``; the identity for measures between channels.
    signs, epoch, onsets : array, shape (n_rows,)
        Each row's condition (+1 or -1), the number of its epoch, and its first sample.
        That is NaN in spectra that were made for no resampling.
    transform : Transform | None
        None for a cross-spectral density, which cannot be resampled.
    quality : Quality | None
        What ``quality.spectra.corrected_spectra`` found and did.
    record : dict
        What only the methods' text needs to know of the input.
    """

    z: Array
    freqs: Array
    inside: Array
    space: SensorSpace
    signs: Array
    epoch: Array
    onsets: Array
    options: Options
    band: tuple[float, float]
    transform: Transform | None = None
    conditions: tuple[str, ...] = ()
    paired: bool = False
    notes: list[str] = field(default_factory=list)
    quality: Quality | None = None
    record: dict[str, Any] = field(default_factory=dict)

    def mean_csd(self) -> Array:
        """Average the cross-spectrum over the band."""
        return cross_spectrum(self.z[self.inside]) / self.inside.sum()

    def without_conditions(self) -> Spectra:
        """Return a copy as one data set, with a second condition's conjugation undone."""
        z = self.z.copy()
        z.imag *= self.signs[:, None, None]
        signs = np.ones_like(self.signs)
        return replace(self, z=z, signs=signs, conditions=(), paired=False)

    def require_estimates(self, needed: int, purpose: str, *, per_bin: bool) -> None:
        """Require enough segments, tapers and, unless ``per_bin``, bins to average."""
        if self.transform is None:
            return
        count = self.z.shape[1] * self.z.shape[2] * (1 if per_bin else self.inside.sum())
        if count < needed:
            raise ValueError(
                f"There are too few epochs for {purpose}: {len(set(self.epoch))} epochs "
                f"give {count} spectral estimates, and {needed} are needed. Use more "
                "epochs, or cut long ones with segment_duration."
            )

    def parameters(self) -> dict[str, Any]:
        """Describe the analysis for a result, and for the calls that build on it."""
        options = replace(self.options, picks=list(self.space.ch_names))
        described = vars(options) | {"fmin": self.band[0], "fmax": self.band[1]}
        if options.noise_cov is not None:
            described["noise_cov"] = options.noise_cov.copy()
        described["n_epochs"] = 0  # a cross-spectral density does not say
        if self.transform is not None:
            sfreq = float(self.space.info["sfreq"])
            described["n_epochs"], described["sfreq"] = len(set(self.epoch)), sfreq
            described["window_duration"] = self.transform.length / sfreq
        return described | self.record | {"contrast": self.conditions or None}


def make_spectra(
    selected: SelectedData,
    options: Options,
    corrections: Corrections,
    *,
    margin: float = 0.0,
    resampled: bool = True,
) -> Spectra:
    """Transform the data, with ``margin`` Hz around the band.

    The options ``align`` and ``clean`` act through ``corrections``, which
    ``quality.spectra`` finds. Unless the rows will be ``resampled``, overlap is not sought.
    """
    conditions = selected.source
    if not isinstance(conditions, Conditions):
        return _from_densities(conditions, selected, options, corrections, margin)
    rows = lay_out_rows(selected, options, margin=margin, resampled=resampled)
    transform, options = rows.transform, rows.options
    assert transform is not None
    space = make_space(selected, options, corrections)
    z = np.empty((*rows.z.shape[:-1], len(space.matrix)), complex)
    parts, first = selected.parts * (1 + conditions.paired), 0
    for k, (part, window) in enumerate(zip(parts, conditions.windows, strict=True)):
        own = slice(first, first := first + len(part.data) * len(transform.starts))
        out, numbers = z[:, own], rows.epoch[own][:: len(transform.starts)]
        _fill(out, part, numbers, window, transform, space, options, corrections)
        # The sum over all rows is then the mean of the conditions' means.
        out /= np.sqrt(out.shape[1] * len(parts))
        if k:
            np.conjugate(out, out=out)
    record = record_channels(selected, space) | rows.record
    return replace(rows, z=z, space=space, record=record)


def lay_out_rows(
    selected: SelectedData, options: Options, *, margin: float = 0.0, resampled: bool = True
) -> Spectra:
    """Plan the transform of epochs: spectra with all their rows, and no dimension yet.

    That is enough to count the independent units, and transforms no sample.
    """
    conditions, info, band = selected.source, selected.info, selected.band
    assert isinstance(conditions, Conditions)
    n_times, notes = conditions.windows[0].stop - conditions.windows[0].start, []
    may_cut = options.mode != "morlet" and not selected.as_recorded
    if options.segment_duration == "auto" and may_cut:
        seconds = choose_segments(info["sfreq"], n_times, band)
        options = replace(options, segment_duration=seconds)
        if seconds:
            notes.append(f"Cut the long epochs into segments of {seconds:.3g} s.")
    transform = make_transform(info, n_times, band, options, margin)
    parts, starts = selected.parts * (1 + conditions.paired), transform.starts
    counts = [len(part.data) * len(starts) for part in parts]
    n_channels = len(selected.names)
    shape = (len(transform.freqs), sum(counts), transform.size(n_channels))
    check_memory(
        # 16 bytes for a coefficient, and room for one copy.
        32.0 * np.prod(shape, dtype=float) * n_channels,
        "The epochs' spectra",
        "Use a narrower band, fewer channels, or mode='fourier'.",
    )
    epoch, onsets = [], []
    for k, (part, window) in enumerate(zip(parts, conditions.windows, strict=True)):
        offset = k * (not conditions.paired) * len(parts[0].data)
        epoch.append(np.repeat(offset + np.arange(len(part.data)), len(starts)))
        first = part.onsets() if resampled else np.full(len(part.data), np.nan)
        onsets.append((first[:, None] + window.start + starts).ravel())
    none = np.zeros((0, n_channels))
    return Spectra(
        np.zeros((*shape, 0), complex),
        transform.freqs,
        inside_band(transform.freqs, *band),
        SensorSpace(info, none, none.T, 0),
        np.repeat([1, -1][: len(counts)], counts),
        np.concatenate(epoch),
        np.concatenate(onsets),
        options,
        band,
        transform,
        conditions.names,
        conditions.paired,
        selected.notes + notes + conditions.notes,
        record=record_epochs(conditions, transform, band),
    )


def data_info(inst: Any, info: mne.Info | None) -> mne.Info:
    """Return the info of the channels in ``inst``, in their order."""
    if not isinstance(inst, CrossSpectralDensity | mne.Covariance):
        check_type("inst", inst, mne.BaseEpochs, "Epochs or a CrossSpectralDensity")
        return inst.info
    if info is None:
        raise ValueError(
            f"A {type(inst).__name__} does not know its sensors. Pass info=epochs.info."
        )
    check_type("info", info, mne.Info, "an Info")
    if missing := [name for name in inst.ch_names if name not in info["ch_names"]]:
        raise ValueError(
            f"info lacks the channels {list_names(missing)} of the "
            f"{type(inst).__name__}. Pass the info of the epochs that it was made from."
        )
    return pick_info(info, inst.ch_names)


def recorded_channels(info: mne.Info, options: Options) -> list[str]:
    """Choose channels as MNE's ``csd_*`` do: any that are picked, or the brain sensors."""
    if options.noise_cov is not None or options.rank is not None:
        raise ValueError(
            "Measures between channels keep the data's reference and units, so they take "
            "no noise_cov or rank. Leave these out."
        )
    names = resolve_picks(info, options.picks)
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    picks = [] if isinstance(options.picks, slice) else np.ravel(options.picks).tolist()
    listed = {info["ch_names"][p] if isinstance(p, int) else p for p in picks}
    names = [name for name in names if name in listed or name not in info["bads"]]
    if options.picks is None:
        names = [name for name in names if types[name] in BRAIN_TYPES]
    if not names:
        raise ValueError("No good brain sensor is left. Choose channels with picks.")
    return names


def make_space(
    selected: SelectedData, options: Options, corrections: Corrections
) -> SensorSpace:
    """Measure the sensor space on a few of the epochs' samples."""
    if selected.as_recorded:
        return _as_recorded(selected.info, selected.names, corrections)
    names = corrections.keep(selected.names)
    return fit_sensor_space(
        selected.info,
        names,
        [part.data for part in selected.parts],
        rows=slice(None) if names == selected.names else selected.parts[0].rows(names),
        projs=corrections.projs,
        noise_cov=options.noise_cov,
        rank=options.rank,
    )


def _fill(
    out: Array,
    part: PlacedEpochs,
    numbers: Array,
    window: slice,
    transform: Transform,
    space: SensorSpace,
    options: Options,
    corrections: Corrections,
) -> None:
    """Write the coefficients of one condition, whose epochs have these ``numbers``."""
    # Zeros for the channels that are left out spare a copy of the samples.
    matrix = np.zeros((len(part.names), len(space.matrix)))
    matrix[part.rows(space.ch_names)] = space.matrix.T
    unchanged = np.array_equal(matrix, np.eye(len(matrix)))
    for which, delays in corrections.timings(part.names, numbers):
        data, weights = part.data[which], None
        rows = np.arange(out.shape[1]).reshape(len(numbers), -1)[which].ravel()
        if options.subtract_evoked and options.clean is not False:
            # Through the plain mean, one burst would get into every epoch.
            kept = part.rows(space.ch_names)
            weights = find_calm(data, space.info, space.ch_names, kept)
        delays = delays * space.info["sfreq"]
        for chunk in transform.chunks(
            data, window, options.subtract_evoked, delays=delays, weights=weights
        ):
            own, rows = np.split(rows, [chunk.shape[1]])
            out[:, own] = chunk if unchanged else mix(chunk, matrix)


def _as_recorded(info: mne.Info, names: list[str], corrections: Corrections) -> SensorSpace:
    identity = np.eye(len(names))
    return SensorSpace(
        pick_info(info, names), corrections.projector(names), identity, len(names)
    )


def _from_densities(
    both: list[CrossSpectralDensity],
    selected: SelectedData,
    options: Options,
    corrections: Corrections,
    margin: float,
) -> Spectra:
    csd, info, band = both[0], selected.info, selected.band
    freqs = np.array([np.mean(entry) for entry in csd.frequencies])
    if not inside_band(freqs, *band).any():
        raise ValueError(
            f"The band {band[0]:g}-{band[1]:g} Hz contains no frequency bin of the "
            f"cross-spectral density, which has {list_names(np.round(freqs, 3))} Hz. "
            "Widen the band, or leave out fmin and fmax."
        )
    names = corrections.keep(selected.names)
    # A fifth more, since a density's bins need not fall on the margin's edge.
    wanted = np.flatnonzero(
        inside_band(freqs, band[0] - 1.2 * margin, band[1] + 1.2 * margin)
    )
    matrices, cov = [], np.zeros((len(names), len(names)))
    for part in both:
        order = np.ix_(*[[part.ch_names.index(name) for name in names]] * 2)
        matrices.append(np.array([part.get_data(index=k)[order] for k in wanted]))
        # With no time series, all frequencies together are the best guide to the rank.
        cov += np.sum([part.get_data(index=k).real[order] for k in range(len(part))], 0)
    if not np.isfinite(cov).all():
        raise ValueError(
            "The cross-spectral density contains NaN or infinite values. Compute it "
            "again without the epochs or channels that have them."
        )
    space = _as_recorded(info, names, corrections)
    if not selected.as_recorded:
        projs = [proj for part in both for proj in part.projs] + corrections.projs
        space = make_sensor_space(
            info,
            names,
            cov,
            projs=projs,
            noise_cov=options.noise_cov,
            rank=options.rank,
        )
    turn = corrections.response(names, freqs[wanted])[:, None]
    matrices = [part * turn.mT * turn.conj() for part in matrices]
    rows = [factor(space.matrix @ part @ space.matrix.T / len(both)) for part in matrices]
    index = np.arange(len(both))
    covered = np.hstack(
        [csd.frequencies[k] for k in np.flatnonzero(inside_band(freqs, *band))]
    )
    return Spectra(
        np.concatenate([rows[0], *np.conj(rows[1:])], axis=1),
        freqs[wanted],
        inside_band(freqs[wanted], *band),
        space,
        1 - 2 * index,
        index,
        index,
        options,
        (float(covered.min()), float(covered.max())),
        conditions=("inst", "contrast") if len(both) > 1 else (),
        notes=list(selected.notes),
        record=record_channels(selected, space),
    )
