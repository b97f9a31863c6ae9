"""MNE's beamformers and inverse operators as matrices."""

from typing import Any, NamedTuple

import mne
import numpy as np
from mne.beamformer import Beamformer
from mne.minimum_norm import InverseOperator, apply_inverse

from ..._checks import check_type, list_names
from ...core.linalg import Array
from ..sensors.space import pick_info


class Kernel(NamedTuple):
    """Filters, shaped (1 or n_freqs, n_voxels, n_ori, n_channels), and their voxels.

    ``freqs`` lists the frequencies of each set of DICS filters, and is None for others.
    """

    weights: Array
    ch_names: list[str]
    vertices: list[Array]
    freqs: list[Any] | None
    subject: str | None = None


def make_kernel(
    operator: Any, info: mne.Info, inverse_method: str, lambda2: float
) -> Kernel:
    """Return the filters that the operator applies to data with this info."""
    check_type(
        "operator",
        operator,
        (Beamformer, InverseOperator),
        "a Forward, or the output of make_lcmv, make_dics or make_inverse_operator",
    )
    is_beamformer = isinstance(operator, Beamformer)
    names = list(operator["ch_names"] if is_beamformer else operator.ch_names)
    good = set(info["ch_names"]) - set(info["bads"])
    if missing := [name for name in names if name not in good]:
        raise ValueError(
            f"The operator uses the channels {list_names(missing)}, which the data lack or "
            "mark as bad. Make it from these data."
        )
    if is_beamformer:
        front = operator["proj"] if operator["whitener"] is None else operator["whitener"]
        weights, vertices = operator["weights"] @ front, operator["vertices"]
        freqs = list(operator["csd"].frequencies) if operator["kind"] == "DICS" else None
        subject = operator["subject"]
        if np.abs(weights.imag).max() > 1e-9 * np.abs(weights.real).max():
            raise ValueError(
                "Complex filters turn volume conduction into lagged coupling. Call "
                "make_dics with real_filter=True."
            )
    else:
        identity = mne.EvokedArray(
            np.eye(len(names)), pick_info(info, names), verbose="error"
        )
        free = operator["source_ori"] == mne.io.constants.FIFF.FIFFV_MNE_FREE_ORI
        stc = apply_inverse(
            identity, operator, lambda2, inverse_method, "vector" if free else None
        )
        weights, vertices, freqs, subject = stc.data, stc.vertices, None, stc.subject
    shape = (len(freqs or [0]), sum(map(len, vertices)), -1, len(names))
    return Kernel(weights.real.reshape(shape), names, list(vertices), freqs, subject)
