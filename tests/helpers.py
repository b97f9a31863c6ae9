"""Heads and measures that many tests use."""

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment

CHANNELS = """Fp1 AF7 AF3 F1 F3 F5 F7 FC5 FC3 FC1 C1 C3 C5 T7 CP5 CP3 CP1 P1 P3 P5 P7 PO7
PO3 O1 Oz POz Pz CPz Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FC6 FC4 FC2 FCz Cz C2 C4 C6 T8
CP6 CP4 CP2 P2 P4 P6 P8 PO8 O2""".split()
CENTER = np.array([0.0, 0.01, 0.04])


def make_info(names=CHANNELS, sfreq=100.0, montage="fsaverage_1005"):
    return mne.create_info(list(names), sfreq, "eeg").set_montage(montage)


def sphere_forward(info, step=15.0, skull=0.004):
    """Make a forward solution on a grid of this step (mm) in a four-layer sphere."""
    sphere = mne.make_sphere_model(CENTER, 0.095, sigmas=(0.33, 1.0, skull, 0.33))
    src = mne.setup_volume_source_space(
        pos=step, sphere=(*CENTER, 0.08), exclude=15.0, mindist=0.0
    )
    return mne.make_forward_solution(info, None, src, sphere)


def match(found, true):
    """Return the true source nearest to each found one, one to one, and the errors."""
    distance = np.linalg.norm(found[:, None] - true, axis=-1)
    rows, columns = linear_sum_assignment(distance)
    return columns, distance[rows, columns]
