"""Peak-to-peak rejection of windows (Castaño-Candamil 3.2.3)."""

from typing import Any, NamedTuple

import mne
import numpy as np

from .._checks import check_range, check_type, list_names
from ..adapters.epochs.continuous import Windows, mix_in_place
from ..adapters.sensors.signals import usual_unit
from ..adapters.sensors.space import fit_sensor_space
from ..core.linalg import Array

# The band and the EEG's limit are those of Castaño-Candamil et al. (2019).
BAND = (0.7, 25.0)
USUAL = {"eeg": 80e-6, "mag": 4e-12, "grad": 4e-10}
# An adapted threshold's range, in lower quartiles: blinks can fill half of the epochs.
_ADAPTED = (2.5, 10.0)


class Screened(NamedTuple):
    """The clean windows, MNE's drop log of all, and each channel type's threshold."""

    windows: Windows
    drop_log: tuple[tuple[str, ...], ...]
    limits: dict[str, float]

    def to_epochs(self, data: Array, info: mne.Info) -> mne.EpochsArray:
        """Wrap the clean windows' data, with their places in the recording as events."""
        events = np.zeros((len(data), 3), int)
        events[:, 0], events[:, 2] = self.windows.starts + self.windows.raw.first_samp, 1
        kept = [k for k, reasons in enumerate(self.drop_log) if not reasons]
        log = {"selection": kept, "drop_log": self.drop_log}
        return mne.EpochsArray(data, info, events, proj=False, verbose="error", **log)


def reject_windows(
    windows: Windows,
    names: list[str],
    limits: dict[str, float],
    adapt: bool,
    min_epochs: int,
) -> Screened:
    """Keep the windows that stay within the thresholds, which may ``adapt`` to them."""
    amplitudes = measure_peak_to_peak(windows, names, list(limits))
    if adapt:
        limits = {kind: _adapt(limits[kind], amplitudes[kind]) for kind in limits}
    drop_log = tuple(
        tuple(kind for kind in limits if amplitudes[kind][k] > limits[kind])
        for k in range(len(windows))
    )
    kept = windows.keep(np.array([not reasons for reasons in drop_log]))
    if len(kept) < min_epochs:
        raise ValueError(
            f"Rejection leaves too few epochs: {len(kept)} of {len(windows)}, and "
            f"{min_epochs} are needed. {_explain(amplitudes, limits)} Raise the "
            "threshold in reject, add noisy channels to info['bads'], or pass reject=None."
        )
    return Screened(kept, drop_log, limits)


def resolve_thresholds(reject: Any, info: mne.Info, names: list[str]) -> dict[str, float]:
    """Return the threshold of each channel type that is screened."""
    if reject is None:
        return {}
    if isinstance(reject, str) and reject == "auto":
        used = info.get_channel_types(names)
        return {kind: limit for kind, limit in USUAL.items() if kind in used}
    check_type("reject", reject, dict, "'auto', None or a dict such as dict(eeg=80e-6)")
    for kind in reject:
        if not _good_channels(info, kind):
            raise ValueError(
                f"reject has a threshold for {kind!r}, and the recording has no good "
                "channel of that type. Its types are "
                f"{list_names(info.get_channel_types(unique=True))}."
            )
    return {kind: check_range(f"reject[{kind!r}]", reject[kind], 0) for kind in reject}


def measure_peak_to_peak(
    windows: Windows, names: list[str], kinds: list[str]
) -> dict[str, Array]:
    """Return each window's largest peak-to-peak amplitude, for each channel type.

    The channels in use are projected and on the average reference, so that the outcome
    does not depend on how the data came.
    """
    if not kinds:
        return {}
    info = windows.raw.info
    data = windows.read(names, BAND)
    space = fit_sensor_space(info, names, [data], rank="full")
    spread = np.ptp(mix_in_place(space.inverse @ space.matrix, data), axis=-1)
    types = np.array(info.get_channel_types(names))
    largest = {}
    for kind in kinds:
        if kind in types:
            largest[kind] = spread[:, types == kind].max(axis=1)
        else:
            other = windows.read(_good_channels(info, kind), BAND)
            largest[kind] = np.ptp(other, axis=-1).max(axis=1)
    return largest


def describe_threshold(kind: str, limit: float) -> str:
    """Write a threshold in its usual unit."""
    factor, unit = usual_unit(kind)
    return f"{factor * limit:.5g} {unit}"


def _adapt(limit: float, amplitudes: Array) -> float:
    live = amplitudes[amplitudes >= 1e-3 * np.quantile(amplitudes, 0.9)]  # no padding
    low, high = np.multiply(_ADAPTED, np.quantile(live, 0.25))
    return float(f"{np.clip(limit, low, high):.3g}")


def _explain(amplitudes: dict[str, Array], limits: dict[str, float]) -> str:
    """Say how many windows each threshold removed, and which would keep half."""
    return " ".join(
        f"The {kind} threshold of {describe_threshold(kind, limit)} "
        f"(reject[{kind!r}] = {limit:g}) removed {(amplitudes[kind] > limit).sum()} of "
        f"{len(amplitudes[kind])}; the median epoch reaches "
        f"{describe_threshold(kind, float(f'{np.median(amplitudes[kind]):.3g}'))}."
        for kind, limit in limits.items()
    )


def _good_channels(info: mne.Info, kind: str) -> list[str]:
    types = zip(info["ch_names"], info.get_channel_types(), strict=True)
    return [name for name, found in types if found == kind and name not in info["bads"]]
