import mne
import numpy as np
import pytest
from scipy import signal

import mne_connect_music as mcm

from helpers import make_info

CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


def _simulate(info, mixing, seconds=120, seed=0, noise=0.1):
    """Mix 10 Hz rhythms with slow, independent envelopes; return them too."""
    rng = np.random.default_rng(seed)
    shape = (mixing.shape[1], round(seconds * info["sfreq"]))
    times = np.arange(shape[1]) / info["sfreq"]
    slow = signal.butter(2, 0.3, fs=info["sfreq"], output="sos")
    envelopes = signal.sosfilt(slow, rng.standard_normal(shape))
    # Bursts, since ICA cannot tell a mildly modulated sine from Gaussian noise.
    envelopes = 0.1 + 0.5 * np.square(envelopes / envelopes.std(axis=1, keepdims=True))
    freqs = np.linspace(9.4, 10.6, shape[0])[:, None]
    data = mixing @ (envelopes * np.cos(2 * np.pi * freqs * times))
    types = np.array(info.get_channel_types())
    for kind in np.unique(types):
        part = data[types == kind]
        data[types == kind] += noise * part.std() * rng.standard_normal(part.shape)
    return mne.io.RawArray(data, info), envelopes


@pytest.fixture(scope="session")
def simulate_rhythms():
    return _simulate


@pytest.fixture(scope="session")
def rhythms():
    """Five rhythms on 19 channels: the recording, the envelopes and the mixing."""
    mixing = 1e-6 * np.random.default_rng(1).standard_normal((19, 5))
    return *_simulate(make_info(CAP), mixing), mixing


@pytest.fixture(scope="session")
def labelled(rhythms):
    return mcm.make_posthoc_labels(rhythms[0], fmin=8, fmax=12, n_components=5, rng=0)


@pytest.fixture(scope="session")
def real_labels(read_eegbci):
    """Both source spaces, on four runs of motor imagery."""
    raw = read_eegbci(4, 6, 8, 10)
    options = dict(fmin=8, fmax=12, reject=dict(eeg=250e-6), rng=0)
    forward = mcm.make_template_forward(raw.info, spacing="ico3")
    return {
        "ica": mcm.make_posthoc_labels(raw, **options),
        "mne": mcm.make_posthoc_labels(raw, method="mne", forward=forward, **options),
    }
