import mne
import numpy as np
import pytest
from scipy import signal

import mne_connect_music as mcm


@pytest.fixture(scope="package")
def truth(info, forward):
    """A strong target source among 20 others."""
    return mcm.simulation.simulate_spoc(
        info, forward, snr=4, n_epochs=200, n_background=20, rng=0
    )


@pytest.fixture(scope="package")
def result(truth):
    return truth.epochs.apply_spoc("target", fmin=7, fmax=13, n_permutations=99, rng=0)


@pytest.fixture
def toy():
    """Six mixed resonators, of which the first has the target as its variance."""
    rng = np.random.default_rng(0)
    sources = np.stack(
        [
            signal.lfilter(
                [1], [1, -1.6 * np.cos(f), 0.64], rng.standard_normal((120, 100))
            )
            for f in np.linspace(0.6, 2.6, 6)
        ],
        axis=1,
    )
    sources -= sources.mean(axis=-1, keepdims=True)
    y = rng.uniform(0.1, 2, 120)
    sources[:, 0] *= np.sqrt(y / sources[:, 0].var(axis=-1))[:, None]
    mixing = rng.standard_normal((6, 6))
    return 1e-6 * mixing @ sources, y, mixing


@pytest.fixture(scope="package")
def imagery(read_eegbci):
    """Imagined fists (T1) and feet (T2), from 1 to 3 s after the cue."""
    raw = read_eegbci(6, 10, 14).filter(7, 30, picks="all")
    return mne.Epochs(
        raw, event_id=["T1", "T2"], tmin=1, tmax=3, baseline=None, preload=True
    )
