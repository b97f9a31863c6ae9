"""False alarms and power of SPoC's test where the target and the recording both drift.

The real recordings need the folder named by MNE_CONNECT_MUSIC_TEST_DATA.
"""

import os
from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy import signal

import mne_connect_music as mcm
from common import print_table, repeat

N_EPOCHS, N_TIMES, SFREQ = 120, 32, 32.0
N_RUNS, N_FEW = 200, 120
TIME = np.linspace(0, 1, N_EPOCHS)
FOLDER = os.environ.get("MNE_CONNECT_MUSIC_TEST_DATA")
SUBJECTS = ("S001", "S002", "S005", "S079") if FOLDER else ()
RECORDINGS = ("Wandering", "Settling", *SUBJECTS)
TARGETS = {
    "Random walk": np.cumsum,
    "Trend with noise": lambda noise: 3 * TIME + noise,
    "Learning curve": lambda noise: np.exp(1.5 * np.exp(-4 * TIME) + 0.4 * noise),
    "AR(1) of 0.9": lambda noise: signal.lfilter([1], [1, -0.9], noise),
    "No memory": lambda noise: noise,
}


@cache
def read_alpha(subject):
    """Return run 4 at 8-12 Hz, in epochs of 1 s."""
    (path,) = Path(FOLDER).rglob(f"{subject}R04.edf")
    data = mne.io.read_raw(path, preload=True).filter(8, 12).get_data()[:, ::5]
    return data[:, : N_EPOCHS * N_TIMES].reshape(64, N_EPOCHS, N_TIMES).swapaxes(0, 1)


def draw_recording(name, rng):
    """Return 16 channels: random ones of a subject, or noise whose gain drifts."""
    if name in SUBJECTS:
        return read_alpha(name)[:, rng.choice(64, 16, replace=False)]
    drift = 0.04 * rng.standard_normal((N_EPOCHS, 16)).cumsum(axis=0)
    if name == "Settling":
        drift = np.outer(np.exp(-4 * TIME), rng.normal(0, 0.5, 16))
    return np.exp(drift)[..., None] * rng.standard_normal((N_EPOCHS, 16, N_TIMES))


def is_significant(recording, target, null, effect, seed):
    """Test one data set. With ``effect``, the log power of a source follows the target."""
    rng = np.random.default_rng(
        [seed, RECORDINGS.index(recording), [*TARGETS].index(target)]
    )
    data, z = draw_recording(recording, rng), TARGETS[target](rng.standard_normal(N_EPOCHS))
    if effect:
        # The source is a random direction in the whitened data, which keeps its own drift.
        cov = np.cov(np.hstack(data))
        weights = np.linalg.solve(np.linalg.cholesky(cov).T, rng.standard_normal(16))
        pattern = cov @ weights / (weights @ cov @ weights)
        gain = np.exp(effect * (z - z.mean()) / z.std() / 2) - 1
        data = data + pattern[:, None] * (gain[:, None] * (weights @ data))[:, None]
    epochs = mne.EpochsArray(data, mne.create_info(16, SFREQ, "seeg"))
    found = mcm.apply_spoc(epochs, z, cv=2, n_permutations=39, null=null, rng=seed)
    return found.p_values.min() <= 0.05


def share(recordings, target, null, effect, n_runs):
    runs = [
        repeat(is_significant, n_runs, name, target, null, effect) for name in recordings
    ]
    return f"{np.mean(runs):.1%}"


def main():
    print(f"False alarms at 5%, in {N_RUNS} runs each. Shifts: {N_FEW} on all recordings.")
    print_table(
        ["Target", *RECORDINGS, 'All, with `"shift"`'],
        (
            [target]
            + [share([name], target, "prewhiten", 0, N_RUNS) for name in RECORDINGS]
            + [share(RECORDINGS, target, "shift", 0, N_FEW // len(RECORDINGS))]
            for target in list(TARGETS)[:-1]
        ),
    )
    cases = [("prewhiten", 0.4), ("prewhiten", 1.2), ("shift", 0.4)]
    print(f"\nPower, in {N_FEW} runs on all recordings.")
    print_table(
        ["Target", *(f'`"{null}"`, effect {effect}' for null, effect in cases)],
        (
            [
                target,
                *(
                    share(RECORDINGS, target, *case, N_FEW // len(RECORDINGS))
                    for case in cases
                ),
            ]
            for target in TARGETS
        ),
    )


if __name__ == "__main__":
    main()
