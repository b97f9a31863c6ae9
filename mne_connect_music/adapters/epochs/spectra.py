"""From Epochs or a CrossSpectralDensity to coefficients in the sensor space."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.time_frequency import CrossSpectralDensity

from ..._checks import check_band, check_memory, check_type, list_names
from ...core.linalg import Array
from ...core.spectral.spectra import cross_spectrum, factor
from ..options import SENSOR_OPTIONS, Options
from ..sensors.channels import BRAIN_TYPES, choose_channels, resolve_picks
from ..sensors.corrections import Corrections
from ..sensors.space import SensorSpace, fit_sensor_space, make_sensor_space, pick_info
from .conditions import Conditions, shared_info, split_conditions
from .samples import event_samples, find_onsets, get_data
from .transform import Transform, choose_segments, in_band, make_transform

if TYPE_CHECKING:
    from ...quality.inspection import Quality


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
    transform : Transform | None
        None for a cross-spectral density, which cannot be resampled.
    quality : Quality | None
        What ``quality.spectra.corrected_spectra`` found and did.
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

    def mean_csd(self) -> Array:
        """Average the cross-spectrum over the band."""
        return cross_spectrum(self.z[self.inside]) / self.inside.sum()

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
        return described | {"contrast": self.conditions or None}


def make_spectra(
    inst: Any,
    fmin: float | None,
    fmax: float | None,
    options: Options,
    *,
    info: mne.Info | None = None,
    forward: mne.Forward | None = None,
    contrast: Any = None,
    margin: float = 0.0,
    channels: list[str] | None = None,
    corrections: Corrections | None = None,
) -> Spectra:
    """Transform the data. With ``channels``, these keep their reference and units.

    ``inst`` may be conditions that are split already. The options ``align`` and ``clean``
    act through ``corrections``, which ``quality.spectra`` finds.
    """
    assert corrections or (options.align is False and options.clean is False)
    corrections = corrections or Corrections()
    band = (0.0 if fmin is None else fmin, np.inf if fmax is None else fmax)
    if isinstance(inst, CrossSpectralDensity):
        return _from_csd(
            inst, band, options, info, forward, contrast, margin, channels, corrections
        )
    kinds = (mne.BaseEpochs, Conditions)
    check_type("inst", inst, kinds, "Epochs or a CrossSpectralDensity")
    conditions = (
        inst if isinstance(inst, Conditions) else split_conditions(inst, contrast, options)
    )
    info = shared_info(conditions)
    window = conditions.windows[0]
    n_times = window.stop - window.start
    check_band(info, *band)
    names, notes = _choose(info, options, forward, channels, corrections)
    if options.segment_duration == "auto" and options.mode != "morlet" and not channels:
        seconds = choose_segments(info["sfreq"], n_times, band)
        options = replace(options, segment_duration=seconds)
        if seconds:
            notes.append(f"Cut the long epochs into segments of {seconds:.3g} s.")
    transform = make_transform(info, n_times, band, options, margin)
    counts = [len(epochs) * len(transform.starts) for epochs in conditions.epochs]
    shape = (len(transform.freqs), sum(counts), transform.size(len(names)))
    check_memory(
        32.0 * np.prod(shape, dtype=float) * len(names),
        "The epochs' spectra",
        "Use a narrower band, fewer channels, or mode='fourier'.",
    )
    data = [get_data(epochs, names) for epochs in conditions.epochs]
    if channels is None:
        unique = data[:1] if conditions.paired else data
        space = fit_sensor_space(
            info,
            names,
            unique,
            projs=corrections.projs,
            noise_cov=options.noise_cov,
            rank=options.rank,
        )
    else:
        space = _as_recorded(info, names, corrections)

    z = np.empty((*shape, len(space.matrix)), complex)
    row, epoch, onsets = 0, [], []
    for k, (samples, window) in enumerate(zip(data, conditions.windows, strict=True)):
        scale = 1 / np.sqrt(counts[k] * len(data))
        aligned = corrections.align(samples, names, info["sfreq"])
        for chunk in transform.chunks(aligned, window, options.subtract_evoked):
            out = z[:, row : row + chunk.shape[1]]
            for part, into, weight in (
                (chunk.real, out.real, scale),
                (chunk.imag, out.imag, -scale if k else scale),
            ):
                flat = part.reshape(-1, len(names))
                if not channels or corrections.projs:
                    flat = np.ascontiguousarray(flat) @ space.matrix.T
                np.multiply(flat.reshape(into.shape), weight, out=into)
            row += chunk.shape[1]
        numbers = np.arange(len(samples)) + (0 if conditions.paired else k * len(data[0]))
        epoch.append(np.repeat(numbers, len(transform.starts)))
        first = find_onsets(event_samples(conditions.epochs[k]), samples) + window.start
        onsets.append((first[:, None] + transform.starts).ravel())
    return Spectra(
        z,
        transform.freqs,
        in_band(transform.freqs, *band),
        space,
        np.repeat([1, -1][: len(counts)], counts),
        np.concatenate(epoch),
        np.concatenate(onsets),
        options,
        band,
        transform,
        conditions.names,
        conditions.paired,
        notes + conditions.notes,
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


def _choose(
    info: mne.Info,
    options: Options,
    forward: mne.Forward | None,
    channels: list[str] | None,
    corrections: Corrections,
) -> tuple[list[str], list[str]]:
    if channels is not None:
        return channels, []
    names, notes = choose_channels(
        info, options.picks, forward=forward, noise_cov=options.noise_cov
    )
    return corrections.keep(names), notes


def _as_recorded(info: mne.Info, names: list[str], corrections: Corrections) -> SensorSpace:
    identity = np.eye(len(names))
    return SensorSpace(
        pick_info(info, names), corrections.projector(names), identity, len(names)
    )


def _from_csd(
    csd: CrossSpectralDensity,
    band: tuple[float, float],
    options: Options,
    info: mne.Info | None,
    forward: mne.Forward | None,
    contrast: Any,
    margin: float,
    channels: list[str] | None,
    corrections: Corrections,
) -> Spectra:
    if spectral := [name for name in options.changed() if name not in SENSOR_OPTIONS]:
        raise ValueError(
            f"A CrossSpectralDensity is transformed already, so {', '.join(spectral)} "
            "cannot be set. Leave that out, or pass the epochs."
        )
    info = data_info(csd, info)
    check_band(info, *band)
    freqs = np.array([np.mean(entry) for entry in csd.frequencies])
    both = [csd] if contrast is None else [csd, contrast]
    check_type("contrast", both[-1], CrossSpectralDensity, "a CrossSpectralDensity too")
    other = [np.mean(entry) for entry in both[-1].frequencies]
    if set(both[-1].ch_names) != set(csd.ch_names) or not np.array_equal(other, freqs):
        raise ValueError(
            "The conditions have different channels or frequencies. Compute both "
            "cross-spectral densities with the same settings."
        )
    if not in_band(freqs, *band).any():
        raise ValueError(
            f"The band {band[0]:g}-{band[1]:g} Hz contains no frequency bin of the "
            f"cross-spectral density, which has {list_names(np.round(freqs, 3))} Hz. "
            "Widen the band, or leave out fmin and fmax."
        )
    names, notes = _choose(info, options, forward, channels, corrections)
    wanted = np.flatnonzero(in_band(freqs, band[0] - 1.2 * margin, band[1] + 1.2 * margin))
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
    if channels is None:
        projs = [proj for part in both for proj in part.projs] + corrections.projs
        space = make_sensor_space(
            info,
            names,
            cov,
            projs=projs,
            noise_cov=options.noise_cov,
            rank=options.rank,
        )
    turn = np.exp(-2j * np.pi * freqs[wanted, None, None] * corrections.delays_of(names))
    matrices = [part * turn.mT * turn.conj() for part in matrices]
    rows = [factor(space.matrix @ part @ space.matrix.T / len(both)) for part in matrices]
    index = np.arange(len(both))
    covered = np.hstack([csd.frequencies[k] for k in np.flatnonzero(in_band(freqs, *band))])
    return Spectra(
        np.concatenate([rows[0], *np.conj(rows[1:])], axis=1),
        freqs[wanted],
        in_band(freqs[wanted], *band),
        space,
        1 - 2 * index,
        index,
        index,
        options,
        (float(covered.min()), float(covered.max())),
        conditions=("inst", "contrast") if contrast is not None else (),
        notes=notes,
    )
