"""The region matrices that the commands write beside the networks."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import mne

from ...adapters.epochs.conditions import shared_info, split_conditions
from ...adapters.head.anatomy import SubjectsDir
from ...adapters.options import Options
from .region_matrix import RegionMatrix
from .source_coupling import compute_source_coupling

_SHARED = ("fmin", "fmax", "reg", "n_resamples", "rng", *(x.name for x in fields(Options)))


def matrices_by_condition(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    options: Mapping[str, Any],
    subjects_dir: SubjectsDir = None,
) -> dict[str, RegionMatrix]:
    """Compute the atlas's matrix, given the keywords of ``find_networks``.

    Each side of a contrast gets its own, under its name. Otherwise the name is empty.
    """
    shared = {name: options[name] for name in _SHARED if name in options}
    window = Options(tmin=options.get("tmin"), tmax=options.get("tmax"))
    sides = split_conditions(epochs, options.get("contrast"), window)
    bads, matrices = shared_info(sides)["bads"], {}
    for name, part, samples in zip(
        sides.names or [""], sides.epochs, sides.windows, strict=True
    ):
        if set(part.info["bads"]) != set(bads):  # leakage depends on the channels
            part = part.copy()
            part.info["bads"] = list(bads)
        shared["tmin"] = shared["tmax"] = None
        if part.times[samples].size < part.times.size:
            shared["tmin"], shared["tmax"] = map(float, part.times[samples][[0, -1]])
        matrices[name] = compute_source_coupling(
            part, forward, subjects_dir=subjects_dir, **shared
        )
    return matrices
