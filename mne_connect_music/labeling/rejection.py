"""Peak-to-peak rejection of windows (Castaño-Candamil 3.2.3)."""

from typing import Any

import mne
import numpy as np

from .._checks import check_range, check_type, list_names
from ..adapters.continuous import Windows, mix_in_place
from ..adapters.sensors import fit_sensor_space
from ..core.linalg import Array

BAND = (0.7, 25.0)
DEFAULTS = {"eeg": 80e-6, "mag": 4e-12, "grad": 4e-10}
_UNITS = {"mag": (1e15, "fT"), "grad": (1e13, "fT/cm"), "csd": (1e3, "mV/m²")}
_VOLTS = ("eeg", "seeg", "ecog", "dbs", "eog", "ecg", "emg")


def resolve_thresholds(reject: Any, info: mne.Info, names: list[str]) -> dict[str, float]:
    """Return the threshold of each channel type that is screened."""
    if reject is None:
        return {}
    if isinstance(reject, str) and reject == "auto":
        used = info.get_channel_types(names)
        return {kind: limit for kind, limit in DEFAULTS.items() if kind in used}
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
    factor, unit = (1e6, "µV") if kind in _VOLTS else _UNITS.get(kind, (1.0, "a.u."))
    return f"{factor * limit:.5g} {unit}"


def explain_rejection(amplitudes: dict[str, Array], limits: dict[str, float]) -> str:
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
