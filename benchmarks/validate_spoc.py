"""Rerun figure 4 of Dähne et al. (2014), and check conditional ERD.

The check on real EEG needs the folder named by MNE_CONNECT_MUSIC_TEST_DATA.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy import signal, stats
from threadpoolctl import threadpool_limits

import mne_connect_music as mcm

FIGURE = Path(__file__).parents[1] / "doc" / "figures" / "spoc_figure4.png"
N_RUNS = 12  # the paper has 500
N_TRAIN, N_TEST = 250, 600
SNRS = 10 ** np.array([-0.2, 0.1, 0.4, 0.7, 1.0])
SIZES = (20, 50, 100, 200)
MODELS = {
    "SPoC r²": mcm.SPoC(1, "r2"),
    "SPoC λ": mcm.SPoC(1),
    "PCA and ICA": mcm.power.ICAPower(),
    "Regression": mcm.power.ChannelPower(),
    "Best channel": mcm.power.ChannelPower("best"),
}


def score_models(truth, n_train):
    """Return each model's held-out correlation of power, and that of its pattern."""
    X, y = truth.epochs.get_data(copy=False), truth.target
    scores = np.full((2, len(MODELS)), np.nan)
    for k, model in enumerate(MODELS.values()):
        prediction = model.fit(X[:n_train], y[:n_train]).predict(X[-N_TEST:])
        scores[0, k] = np.corrcoef(prediction, y[-N_TEST:])[0, 1]
        if hasattr(model, "patterns_"):
            scores[1, k] = abs(np.corrcoef(model.patterns_[0], truth.pattern)[0, 1])
    return scores


def figure_4():
    unused = ("Fpz", "Iz", "P9", "P10", "AF7", "AF8")
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mne.create_info([name for name in names if name not in unused], 50.0, "eeg")
    forward = mcm.make_template_forward(info.set_montage("fsaverage_1005"), spacing="ico3")
    by_snr = np.empty((N_RUNS, len(SNRS), 2, len(MODELS)))
    by_size = np.empty((N_RUNS, len(SIZES), 2, len(MODELS)))
    for run in range(N_RUNS):
        for k, snr in enumerate(SNRS):
            truth = mcm.simulation.simulate_spoc(info, forward, snr=snr, rng=run)
            by_snr[run, k] = score_models(truth, N_TRAIN)
            if k == 2:
                by_size[run] = [score_models(truth, size) for size in SIZES]

    cases = [(snr, N_TRAIN) for snr in SNRS] + [(SNRS[2], size) for size in SIZES]
    scores = np.concatenate([by_snr, by_size], axis=1)
    print(f"Held-out correlation of power (and of pattern), mean of {N_RUNS} runs.\n")
    print(f"| γ | Training epochs | {' | '.join(MODELS)} |\n{'|---' * 7}|")
    for (snr, size), (power, pattern) in zip(cases, scores.mean(axis=0), strict=True):
        cells = [
            f"{a:.2f}" + (f" ({b:.2f})" if np.isfinite(b) else "")
            for a, b in zip(power, pattern, strict=True)
        ]
        print(f"| {snr:.1f} | {size} | {' | '.join(cells)} |")
    print(f"\nThe largest standard error is {np.nanmax(stats.sem(scores)):.2f}.\n")
    draw(by_snr, by_size)


def draw(by_snr, by_size):
    figure, axes = plt.subplots(
        2, 2, figsize=(7.5, 5.6), sharex="col", sharey=True, layout="constrained"
    )
    for column, (x, scores) in enumerate([(SNRS, by_snr), (SIZES, by_size)]):
        means, errors = scores.mean(axis=0), stats.sem(scores)
        for row, ax in enumerate(axes[:, column]):
            for k, name in enumerate(MODELS):
                ax.errorbar(x, means[:, row, k], errors[:, row, k], fmt=".-", label=name)
            ax.set_title("ABCD"[2 * row + column], loc="left", fontweight="bold")
    axes[0, 0].set(ylabel="Correlation of power", ylim=(-0.05, 1.02), xscale="log")
    axes[1, 0].set(ylabel="Correlation of patterns", xlabel="γ (250 training epochs)")
    axes[1, 0].set_xticks(SNRS, [f"{snr:.1f}" for snr in SNRS])
    axes[1, 0].minorticks_off()
    axes[1, 1].set_xlabel("Training epochs (γ = 2.5)")
    axes[0, 0].legend(frameon=False, fontsize="small")
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=100)
    plt.close(figure)


def regression_to_the_mean(rng):
    """Halve a wandering rhythm's power in every event trial, whatever its state."""
    times, catch = np.arange(-150, 200) / 100, np.arange(4000) % 2 == 0
    slow = signal.lfilter([0.14], [1, -0.99], rng.standard_normal((4000, 700)))[:, 350:]
    power = np.exp(0.9 * slow) * (1 - 0.5 * np.outer(~catch, times > 0.1))
    data = np.sqrt(power) * np.cos(2 * np.pi * (10 * times + rng.random((4000, 1))))
    epochs = mne.EpochsArray(data[:, None], mne.create_info(1, 100.0, "eeg"), tmin=-1.5)
    window = (-0.6, -0.1)
    state = mcm.power.compute_window_power(epochs, freq=10, tmin=window[0], tmax=window[1])
    options = {"freq": 10, "states": np.percentile(state, [10, 50, 90])}
    for erd in (
        epochs.compute_conditional_erd(state, catch=catch, **options),
        epochs[~catch].compute_conditional_erd(state[~catch], baseline=window, **options),
    ):
        late = erd.data[0][:, (times > 0.8) & (times < 1.5)].mean(axis=1)
        found = ", ".join(f"{value:+.2f}" for value in late)
        yield (
            f"{erd.kind.capitalize()} ERD at low, median, high power; truth -0.5",
            found,
        )


def real_eeg(folder, rng):
    (path,) = Path(folder).rglob("S001R04.edf")
    raw = mne.io.read_raw(path, preload=True).filter(8, 12).set_eeg_reference()
    epochs = mne.make_fixed_length_epochs(raw, 1.0, preload=True)
    X = epochs.get_data()
    targets = (rng.standard_normal((10, 64)) @ X).var(axis=-1).T
    plain = {"method": "r2", "n_components": 1, "clean": False, "tune": False}
    found = [epochs.apply_spoc(y, **plain).correlation[0] for y in targets]
    yield "r² on the power of 10 random filters: lowest held-out r", f"{min(found):.3f}"


def main():
    rng = np.random.default_rng(0)
    with mne.use_log_level("error"), threadpool_limits(1):
        figure_4()
        rows = list(regression_to_the_mean(rng))
        if folder := os.environ.get("MNE_CONNECT_MUSIC_TEST_DATA"):
            rows += real_eeg(folder, rng)
        else:
            rows.append(("Real EEG", "skipped: MNE_CONNECT_MUSIC_TEST_DATA is not set"))
    print("| Check | Result |\n|---|---|")
    for name, value in rows:
        print(f"| {name} | {value} |")


if __name__ == "__main__":
    main()
