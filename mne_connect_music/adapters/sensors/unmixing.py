"""MNE's ICA and inverse operators, and users' matrices, as filters on the channels."""

import warnings
from typing import Any

import mne
import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from ..._checks import import_extra, list_names
from ...core.linalg import Array
from ...template.electrodes import electrode_positions, seat_cap
from .space import pick_info


def fit_ica(
    data: Array, info: mne.Info, n_components: int, seed: int
) -> tuple[mne.preprocessing.ICA, bool]:
    """Fit FastICA to (channels, samples), and say whether it converged."""
    ica = mne.preprocessing.ICA(n_components, rng=seed, verbose="error")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica.fit(mne.io.RawArray(data, info, verbose="error"), verbose="error")
    return ica, ica.n_iter_ < ica.max_iter


def ica_filters(ica: mne.preprocessing.ICA, info: mne.Info) -> Array:
    """Return the (n_components, n_channels) map from ``ica.ch_names`` to the sources."""
    n_channels = len(ica.ch_names)
    # The response to zero is the mean that ICA subtracts.
    probe = mne.EvokedArray(
        np.eye(n_channels, n_channels + 1),
        pick_info(info, ica.ch_names),
        verbose="error",
    )
    with mne.use_log_level("error"):
        response = ica.get_sources(probe).data
    return response[:, :-1] - response[:, -1:]


def require_iclabel(info: mne.Info, names: list[str]) -> Any:
    """Return ICLabel's classifier, if it is installed and suits these channels."""
    module = import_extra("mne_icalabel.iclabel", "iclabel", "Screening with ICLabel")
    if set(info.get_channel_types(names)) != {"eeg"}:
        raise ValueError(
            "ICLabel classifies EEG components only. Pass picks='eeg', or "
            "brain_threshold=None."
        )
    if np.isnan(electrode_positions(seat_cap(info), names)).any():
        raise ValueError(
            "ICLabel needs the position of every electrode. Call set_montage first."
        )
    return module.iclabel_label_components


def brain_probability(ica: mne.preprocessing.ICA, data: Array, info: mne.Info) -> Array:
    """Return ICLabel's probability that each component of these epochs is brain."""
    classify = require_iclabel(info, ica.ch_names)
    joined = data.swapaxes(0, 1).reshape(data.shape[1], -1)
    # ICLabel warns of any ICA but extended infomax, and any band but 1 to 100 Hz.
    with mne.use_log_level("error"):
        return classify(mne.io.RawArray(joined, seat_cap(info)), ica, inplace=False)[:, 0]


def inverse_as_forward(inverse: mne.minimum_norm.InverseOperator) -> mne.Forward:
    """Give an inverse operator's channels and voxels the keys of a forward solution."""
    return mne.Forward(
        info=inverse["info"],
        sol={"row_names": inverse["info"]["ch_names"]},
        src=inverse["src"],
        mri_head_t=inverse["mri_head_t"],
        source_rr=np.vstack([part["rr"][part["vertno"]] for part in inverse["src"]]),
    )


def inverse_channels(inverse: mne.minimum_norm.InverseOperator) -> list[str]:
    """Return the channels that an inverse operator applies to."""
    return list(inverse["noise_cov"].ch_names)


def inverse_filters(
    inverse: mne.minimum_norm.InverseOperator, info: mne.Info, lambda2: float
) -> Array:
    """Return (n_voxels, n_ori, n_channels) filters; on the cortex, along the normal."""
    names = inverse_channels(inverse)
    types = info.get_channel_types(names)
    probe = mne.EvokedArray(np.eye(len(names)), mne.create_info(names, 1.0, types))
    fixed = inverse["source_ori"] == mne.io.constants.FIFF.FIFFV_MNE_FIXED_ORI
    with mne.use_log_level("error"):
        if "eeg" in types:
            probe.set_eeg_reference(projection=True)
        stc = mne.minimum_norm.apply_inverse(
            probe, inverse, lambda2, "MNE", pick_ori=None if fixed else "vector"
        )
        if not fixed and inverse["src"].kind == "surface":
            stc = stc.project("normal", inverse["src"])[0]
    return stc.data.reshape(len(stc.data), -1, len(names))


def matrix_filters(matrix: Any, info: mne.Info, good: list[str]) -> Array:
    """Return a user's filters as rows, on the ``good`` channels."""
    try:
        filters = np.atleast_2d(np.array(matrix, float))
    except (TypeError, ValueError) as error:
        raise TypeError(
            "method must be 'ica', 'mne', a fitted ICA, an inverse operator or a matrix "
            f"of filters, got {type(matrix).__name__}."
        ) from error
    if isinstance(matrix, pd.DataFrame):
        names = list(matrix.columns)
    else:
        names = good if filters.shape[1] == len(good) else info["ch_names"]
    if filters.shape[1:] != (len(names),) or not filters.size:
        raise ValueError(
            f"The filter matrix has shape {filters.shape}. It needs one row for each "
            f"source, and one column for each of the {len(good)} good brain sensors or "
            f"of all {info['nchan']} channels. A DataFrame can name its channels."
        )
    if not np.isfinite(filters).all() or not filters.any(axis=1).all():
        raise ValueError("Each filter must be finite and not all zero. Remove the others.")
    require_channels(np.array(names)[filters.any(axis=0)].tolist(), good, "filter matrix")
    by_name = pd.DataFrame(filters, columns=names)
    return by_name.reindex(columns=good, fill_value=0.0).to_numpy()


def require_channels(needed: list[str], good: list[str], what: str) -> None:
    """Require all the channels that a ready-made filter weighs."""
    if missing := [name for name in needed if name not in good]:
        raise ValueError(
            f"The {what} uses channels that are missing, bad, not picked or not brain "
            f"sensors: {list_names(missing)}. Make it again without them."
        )
