"""Sentences on the data and their spectra, for the methods paragraphs.

They read a result's ``parameters``, of which an older file has fewer.
"""

from collections.abc import Mapping
from typing import Any

from ..._words import count, join_words
from ...quality.delays import ChannelDelays
from ...quality.inspection import Quality

Parameters = Mapping[str, Any]


def describe_spectra(used: Parameters, quality: Quality | None = None) -> str:
    """Say which data went in, how they were corrected, and how they were transformed."""
    channels = count(len(used["picks"]), "channel")
    if "mode" not in used:
        return f"The analysis took the covariance of {channels}."
    if used.get("n_epochs") == 0:
        return f"The analysis took cross-spectral densities of {channels}."
    data = f"{used.get('n_epochs', '')} epochs of {channels}".strip()
    if "sfreq" in used:
        data += f", sampled at {used['sfreq']:.6g} Hz"
    if used["tmin"] is not None or used["tmax"] is not None:
        start, end = (
            name if used[edge] is None else f"{used[edge]:g} s"
            for edge, name in (("tmin", "the start"), ("tmax", "the end"))
        )
        data += f", from {start} to {end} of each"
    sentences = [f"The analysis took {data}.", *_corrections(used, quality)]
    if used["subtract_evoked"]:
        sentences.append("The evoked response was subtracted.")
    if used["noise_cov"] is not None:
        sentences.append("The data were whitened with a noise covariance.")
    return " ".join([*sentences, f"Cross-spectra were computed {_transform(used)}."])


def describe_contrast(used: Parameters) -> list[str]:
    """Say which conditions were compared, if any."""
    if not (names := used.get("contrast")):
        return []
    return [
        "What follows was applied to the difference between the imaginary cross-spectra "
        f"of {names[0]} and {names[1]}, with their real parts pooled."
    ]


def _transform(used: Parameters) -> str:
    if used["mode"] == "morlet":
        cycles = used["n_cycles"]
        width = f" of {cycles:g} cycles" if isinstance(cycles, int | float) else ""
        return f"with Morlet wavelets{width}"
    text = "by Fourier transform with a Hann taper"
    if used["mode"] == "multitaper":
        width = used["bandwidth"]
        text = "with Slepian tapers of " + (
            "a time-half-bandwidth product of 4"
            if width is None
            else f"{width:g} Hz bandwidth"
        )
    if (seconds := used.get("window_duration")) is None:
        return text
    overlap = ""
    if used["segment_duration"] not in (None, "auto"):
        overlap = f" that overlapped by {used['segment_overlap']:.0%}"
    return f"{text}, in windows of {seconds:.3g} s{overlap}"


def _corrections(used: Parameters, quality: Quality | None) -> list[str]:
    """Without a record of its own, a result has its corrections among its options."""
    align, clean = used.get("align"), used.get("clean")
    quality = quality or (clean if isinstance(clean, Quality) else Quality())
    delays = quality.delays or (align if isinstance(align, ChannelDelays) else None)
    sentences = []
    if delays is not None and not delays.unchecked:
        sentences.append(delays.describe_fit() + " They were corrected." * delays.detected)
    if faulty := quality.left_out:
        names = join_words(f"{name} ({fault})" for name, fault in faulty.items())
        sentences.append(f"Faulty channels were left out beforehand: {names}.")
    if kinds := quality.pattern_kinds:
        removed = [count(kinds.count(k), f"{k} pattern") for k in dict.fromkeys(kinds)]
        sentences.append(
            f"Artefacts were projected out of data and lead field ({join_words(removed)})."
        )
    if len(quality.weights) and quality.weights.min() < 1:
        sentences.append("Epochs that were loud in the band were given less weight.")
    return sentences
