import os
from pathlib import Path

# Before NumPy loads: parallel test workers must not compete for BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import matplotlib  # noqa: E402
import mne  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import mne_connect_music as mcm  # noqa: E402

from helpers import make_info, sphere_forward  # noqa: E402

matplotlib.use("Agg")
mne.set_log_level("warning")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def test_data():
    folder = os.environ.get("MNE_CONNECT_MUSIC_TEST_DATA")
    if not folder:
        pytest.skip("needs recordings: MNE_CONNECT_MUSIC_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def eegbci_path(test_data):
    """Give the file of a run of PhysioNet's motor imagery subject 1."""
    folder = test_data / "data/MNE-eegbci-data/files/eegmmidb/1.0.0/S001"
    return lambda run: folder / f"S001R{run:02d}.edf"


@pytest.fixture(scope="session")
def read_eegbci(eegbci_path):
    """Read and join runs, with standard names and positions."""

    def read(*runs):
        raws = [mne.io.read_raw(eegbci_path(run), preload=True) for run in runs]
        raw = mne.concatenate_raws(raws)
        mne.datasets.eegbci.standardize(raw)
        return raw.set_montage("fsaverage_1005")

    return read


@pytest.fixture(scope="session")
def info():
    """56 EEG channels at 100 Hz. Like all session fixtures, not to be modified."""
    return make_info()


@pytest.fixture(scope="session")
def forward(info):
    """A 15 mm grid in a sphere."""
    return sphere_forward(info)


@pytest.fixture(scope="session")
def cortex_forward(info):
    """1154 sources on the template's cortex."""
    return mcm.make_template_forward(info, spacing="ico3")


@pytest.fixture(scope="session")
def truth(info, forward):
    """Two coupled pairs, on voxels of ``forward``."""
    return mcm.simulation.simulate_networks(info, forward, 4, n_epochs=200, rng=0)


@pytest.fixture(scope="session")
def sources(truth, forward):
    return truth.epochs.apply_sc_music(forward, 4, fmin=11, fmax=11)


@pytest.fixture(scope="session")
def net(truth, forward):
    return truth.epochs.find_networks(forward, n_resamples=99, n_bootstraps=20, rng=0)
