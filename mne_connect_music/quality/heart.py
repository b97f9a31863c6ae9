"""The patterns of the heartbeat in MEG."""

import mne
import numpy as np
from scipy.signal import butter, sosfiltfilt

from ..adapters.epochs.placed import PlacedEpochs
from ..adapters.epochs.samples import get_data
from ..core.linalg import Array, moments
from ..core.quality.artefacts import find_beats, loudness_weights

_QRS_HZ, _QRS_SECONDS = (5.0, 35.0), 0.06
_SECONDS = 120.0  # over a hundred beats
_N_SIGNALS, _MOST = 8, 2  # the heart's dipole turns mostly in one plane


def find_heart_patterns(placed: PlacedEpochs, names: list[str]) -> Array:
    """Return, as rows, the patterns of the mean heartbeat on sensors of one type.

    The beats are sought in an ECG channel and in the sensors' main components. MNE's
    ``find_ecg_events`` needs continuous data, and finds beats where there are none.
    """
    epochs = placed.epochs
    info, none = epochs.info, np.zeros((0, len(names)))
    sfreq, n_times = info["sfreq"], len(epochs.times)
    if n_times < 0.5 * sfreq or info["lowpass"] < 20 or info["highpass"] > 15:
        return none
    step = max(1, round(len(epochs) * n_times / (_SECONDS * sfreq)))
    band = (_QRS_HZ[0], min(_QRS_HZ[1], 0.45 * sfreq))
    sos = butter(2, band, "bandpass", fs=sfreq, output="sos")
    data = sosfiltfilt(sos, placed.data[::step, placed.rows(names)])
    # A burst would take the main components, and the mean beat.
    data *= loudness_weights(np.einsum("ect,ect->e", data, data), 4.0)[:, None, None]
    signals = np.linalg.eigh(moments(data)[0])[1][:, -_N_SIGNALS:].T @ data
    if ecg := [info["ch_names"][k] for k in mne.pick_types(info, ecg=True)]:
        recorded = sosfiltfilt(sos, get_data(epochs, ecg)[::step])
        signals = np.hstack([signals, recorded[:, np.ptp(recorded, axis=2).all(axis=0)]])
    if not np.ptp(signals, axis=2).all():
        return none
    epoch, sample = find_beats(signals, sfreq)
    half = round(_QRS_SECONDS * sfreq)
    whole = (sample >= half) & (sample < n_times - half)
    if whole.sum() < 10:
        return none
    beats = data[epoch[whole, None], :, sample[whole, None] + np.arange(-half, half + 1)]
    _, values, patterns = np.linalg.svd(beats.mean(axis=0), full_matrices=False)
    # A pattern counts if the mean beat is a good part of each single one there.
    single = np.mean(np.sum((beats @ patterns.T) ** 2, axis=1), axis=0)
    return patterns[(values**2 > 0.3 * single) & (values > 0.1 * values[0])][:_MOST]
