"""Time SPoC on 850 epochs of 64 channels and 250 samples, beside pyRiemann and MNE."""

from functools import partial

import mne
import numpy as np
from pyriemann import estimation, spatialfilters

import mne_connect_music as mcm
from common import seconds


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


if __name__ == "__main__":
    main()
