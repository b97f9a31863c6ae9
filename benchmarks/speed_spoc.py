"""Time SPoC beside pyRiemann and MNE, and its default analysis beside the plain one.

The comparison on real EEG needs the folder named by MNE_CONNECT_MUSIC_TEST_DATA.
"""

from functools import partial

import mne
import numpy as np
from pyriemann import estimation, spatialfilters
from validate_spoc_movement import FOLDER, read_trials

import mne_connect_music as mcm
from common import print_table, seconds

# The test of λ, with no cleaning or tuning. It has no more surrogates than the target has
# shifts.
PLAIN = {"null": "prewhiten", "clean": False, "tune": False}


def beside_plain(name, epochs, y, **band):
    """Yield the seconds of the default call and of the plain one, which always tests."""
    call = partial(epochs.apply_spoc, y, rng=0, **band)
    for count in (0, 199, 1000):
        now = seconds(partial(call, n_permutations=count), 3)
        then = seconds(partial(call, n_permutations=count or 1000, **PLAIN), 3)
        yield name, count, f"{now:.2f}", f"{then:.2f}", f"{now / then:.1f}"


def main():
    rng = np.random.default_rng(0)
    y = rng.uniform(0.5, 2, 850)
    sources = rng.standard_normal((850, 64, 250))
    sources[:, 0] *= np.sqrt(y)[:, None]
    X = 1e-6 * rng.standard_normal((64, 64)) @ sources

    def pyriemann():
        covs = estimation.Covariances().transform(X)
        spatialfilters.SPoC(metric="euclid").fit(covs, y)

    with mne.use_log_level("error"):
        epochs = mne.EpochsArray(X, mne.create_info(64, 250.0, "eeg"))
        fit = seconds(lambda: mcm.SPoC().fit(X, y))
        rows = {
            "`SPoC().fit`": fit,
            "pyRiemann's, with its covariances": seconds(pyriemann),
            "MNE's": seconds(lambda: mne.decoding.SPoC().fit(X, y), 1),
            "`SPoC(method='r2').fit`": seconds(lambda: mcm.SPoC(4, "r2").fit(X, y), 2),
        }
    print("| 850 × 64 × 250 | Seconds | In fits of `SPoC` |\n|---|---|---|")
    for name, time in rows.items():
        print(f"| {name} | {time:.3f} | {time / fit:.1f} |")
    table = list(beside_plain("850 × 64 × 250", epochs, y))
    if (FOLDER / "data").is_dir():
        real, band = read_trials(1), {"fmin": 8, "fmax": 13}
        table += beside_plain("180 × 64 × 561", real, real.events[:, 2] > 1, **band)
    print_table(["Data", "Surrogates", "Default", "The plain analysis", "Ratio"], table)


if __name__ == "__main__":
    main()
