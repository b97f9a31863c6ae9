"""The methods' paragraph on the data and their spectra.

It reads a result's ``parameters``. An older file has fewer of them, and gets fewer words.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._words import count, join_words
from ..quality.delays import ChannelDelays
from ..quality.inspection import Quality

Parameters = Mapping[str, Any]

_SENSORS = {"eeg": "EEG", "mag": "magnetometers", "grad": "gradiometers"}
_MOST_LISTED = 21  # channels, as in a 10-20 cap; more would swamp the paragraph


def describe_spectra(used: Parameters, quality: Quality | None = None) -> str:
    """Say which data went in, how they were corrected, and how they were transformed."""
    sentences = [f"The analysis took {_data(used)}.", *_corrections(used, quality)]
    if used.get("subtract_evoked"):
        each = " of each condition" * bool(used.get("contrast"))
        sentences.append(f"The evoked response{each} was subtracted.")
    sentences += _sensor_space(used)
    if "mode" in used and used.get("n_epochs") != 0:
        sentences.append(f"Cross-spectra were computed {_transform(used)}.")
    return " ".join(sentences)


def describe_contrast(used: Parameters) -> list[str]:
    """Say which conditions were compared, if any."""
    if not (names := used.get("contrast")):
        return []
    sides = list(names)
    if len(sizes := used.get("condition_sizes") or ()) == 2:
        windows = used["time_windows"]
        for k, window in enumerate(windows):
            own = count(sizes[k], "epoch") if windows[0] == windows[1] else _span(window)
            sides[k] += f" ({own})"
    return [
        "What follows was applied to the difference between the imaginary cross-spectra "
        f"of {sides[0]} and {sides[1]}, with their real parts pooled."
    ]


def _data(used: Parameters) -> str:
    channels = _channels(used)
    if "mode" not in used:
        return f"the covariance of {channels}"
    if used.get("n_epochs") == 0:
        return f"cross-spectral densities of {channels}"
    data = f"{used.get('n_epochs', '')} epochs of {channels}".strip()
    if "sfreq" in used:
        data += f", sampled at {used['sfreq']:.6g} Hz"
    if windows := used.get("time_windows"):
        return f"{data}, from {_span(windows[0])} of each"
    if used["tmin"] is not None or used["tmax"] is not None:
        start, end = (
            name if used[edge] is None else f"{used[edge]:g} s"
            for edge, name in (("tmin", "the start"), ("tmax", "the end"))
        )
        data += f", from {start} to {end} of each"
    return data


def _span(window: Iterable[float]) -> str:
    return "{:.4g} to {:.4g} s".format(*window)


def _channels(used: Parameters) -> str:
    names, unused, types = used["picks"], used.get("unused"), used.get("ch_types", {})
    kinds = join_words(
        f"{number} " * (len(types) > 1) + _SENSORS.get(kind, kind)
        for kind, number in types.items()
    )
    which = ""
    if len(names) <= min(_MOST_LISTED, len(unused or names)):
        which = ", ".join(names)
    elif unused:
        few = len(unused) <= _MOST_LISTED
        which = f"all but {join_words(unused)}" if few else "listed in the parameters"
    details = ": ".join(filter(None, [kinds, which]))
    return count(len(names), "channel") + f" ({details})" * bool(details)


def _corrections(used: Parameters, quality: Quality | None) -> list[str]:
    """Without a record of its own, a result has its corrections among its options."""
    align, clean = used.get("align"), used.get("clean")
    quality = quality or (clean if isinstance(clean, Quality) else Quality())
    delays = quality.delays or (align if isinstance(align, ChannelDelays) else None)
    return replace(quality, delays=delays).describe_methods()


def _sensor_space(used: Parameters) -> list[str]:
    sentences = []
    if number := used.get("n_projs"):
        sentences.append(f"Signal-space projection removed {count(number, 'vector')}.")
    if (rank := used.get("rank")) is not None:
        sentences.append(_limit(rank))
    if (noise := used.get("noise_cov")) is not None:
        sentences.append(
            f"The data were whitened with a {'diagonal ' * (noise.data.ndim == 1)}noise "
            f"covariance{f' of {noise.nfree} degrees of freedom' * bool(noise.nfree)}."
        )
    if "data_rank" in used:
        if noise is None and len(used["ch_types"]) > 1:
            sentences.append("The sensor types were scaled to equal mean power.")
        sentences.append(f"The data then had rank {used['data_rank']}.")
    return sentences


def _limit(rank: str | int | Mapping[str, int]) -> str:
    if isinstance(rank, str):
        return {
            "full": "No dimension was dropped for lack of power.",
            "info": "The data were reduced to the rank that their header states.",
        }[rank]
    kept = str(rank)
    if isinstance(rank, Mapping):
        kept = join_words(f"{number} ({kind})" for kind, number in rank.items())
    return f"The data were reduced to their first {kept} principal components."


def _transform(used: Parameters) -> str:
    if used["mode"] == "morlet":
        return _wavelets(used)
    text = "by Fourier transform with a Hann taper"
    if used["mode"] == "multitaper":
        width = used["bandwidth"]
        tapers = count(used["n_tapers"], "Slepian taper") if "n_tapers" in used else None
        text = f"with {tapers or 'Slepian tapers'} of " + (
            "a time-half-bandwidth product of 4"
            if width is None
            else f"{width:g} Hz bandwidth"
        )
    if (seconds := used.get("window_duration")) is None:
        return text
    text += f", in {'linearly detrended ' * ('n_tapers' in used)}windows of {seconds:.4g} s"
    if used["segment_duration"] not in (None, "auto"):
        text += f" that overlapped by {100 * used['segment_overlap']:.3g}%"
    return text


def _wavelets(used: Parameters) -> str:
    freqs, cycles = used.get("wavelet_freqs", used["frequencies"]), used["n_cycles"]
    if np.size(cycles) > 1 and used["frequencies"] is not None:
        freqs = used["frequencies"]  # which the cycles go with, also outside the band
    width, where = _series(cycles), "" if freqs is None else f" at {_series(freqs)} Hz"
    decim = used["decim"]
    samples = "all samples" if decim == 1 else f"one sample in {decim}"
    return f"with Morlet wavelets of {width} cycles{where}, averaged over {samples}"


def _series(values: Any) -> str:
    """List numbers, or give the range and the step of many that are evenly spaced."""
    values = np.ravel(values)
    steps = np.diff(values)
    if len(values) > 3 and np.allclose(steps, steps[0]):
        if not steps[0]:
            return f"{values[0]:.4g}"
        return f"{values[0]:.4g} to {values[-1]:.4g} (in steps of {steps[0]:.4g})"
    return join_words(f"{value:.4g}" for value in values)
