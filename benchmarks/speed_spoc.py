"""Time SPoC beside pyRiemann and MNE, and its default analysis beside the release's.

The comparison on real EEG needs the folder named by MNE_CONNECT_MUSIC_TEST_DATA.
"""

from functools import partial

import mne
import numpy as np
from pyriemann import estimation, spatialfilters
from validate_spoc_movement import FOLDER, read_trials

import mne_connect_music as mcm
from common import print_table, seconds

# The analysis that was the default of the last release. It has no more surrogates than
# the target has shifts.
RELEASE = {"null": "prewhiten", "clean": False, "tune": False}


def beside_release(name, epochs, y, **band):
    """Yield the seconds of the default call and of the release's, which always tests."""
    call = partial(epochs.apply_spoc, y, rng=0, **band)
    for count in (0, 199, 1000):
        now = seconds(partial(call, n_permutations=count), 3)
        then = seconds(partial(call, n_permutations=count or 1000, **RELEASE), 3)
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
        plain = seconds(lambda: epochs.apply_spoc(y), 3)
        rows = {
            "`SPoC().fit`": fit,
            "pyRiemann's, with its covariances": seconds(pyriemann),
            "MNE's": seconds(lambda: mne.decoding.SPoC().fit(X, y), 1),
            "`SPoC(method='r2').fit`": seconds(lambda: mcm.SPoC(4, "r2").fit(X, y), 2),
            "`apply_spoc`, 5 folds": plain,
        }
        for null, label in (
            ("auto", "1000 surrogates of the held-out score"),
            ("shift", "all 849 shifts"),
            ("phase", "1000 random phases"),
        ):
            test = partial(epochs.apply_spoc, y, n_permutations=1000, null=null, rng=0)
            rows[f"Added by the test, {label}"] = seconds(test, 3) - plain
    print("| 850 × 64 × 250 | Seconds | In fits of `SPoC` |\n|---|---|---|")
    for name, time in rows.items():
        print(f"| {name} | {time:.3f} | {time / fit:.1f} |")
    table = list(beside_release("850 × 64 × 250", epochs, y))
    if (FOLDER / "data").is_dir():
        real, band = read_trials(1), {"fmin": 8, "fmax": 13}
        table += beside_release("180 × 64 × 561", real, real.events[:, 2] > 1, **band)
    print_table(["Data", "Surrogates", "Default", "The release's test", "Ratio"], table)


if __name__ == "__main__":
    main()
