"""Reproduce figures 5 and 6 of Castaño-Candamil et al. (2019) on one open recording.

The paper has 73 minutes from each of 7 people. This has 14.5 minutes from subject 1 of
PhysioNet's motor imagery set, which MNE downloads unless MNE_DATASETS_EEGBCI_PATH
holds it. As in the paper, SPoC and CSP get ICA sources, and the ConvNet anatomical ones.
The ConvNet is slow, so it gets one source of each tertile, a coarser grid and 10 passes.
"""

from importlib.util import find_spec
from io import BytesIO
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pandas as pd
from PIL import Image
from sklearn.model_selection import KFold

import mne_connect_music as mcm

FIGURES = Path(__file__).parents[1] / "doc" / "figures"
RUN = dict(n_jobs=-1, rng=0)
OPTIONS = dict(fmin=8, fmax=12, reject=dict(eeg=250e-6), rng=0)


def load_recording():
    runs = [1, 2, 4, 6, 8, 10, 12, 14]
    paths = mne.datasets.eegbci.load_data(1, runs, update_path=False)
    raw = mne.concatenate_raws([mne.io.read_raw(path, preload=True) for path in paths])
    mne.datasets.eegbci.standardize(raw)
    return raw.set_montage("fsaverage_1005")


def recover(result):
    """Give SPoC r²'s correlation with the last fifth of the labels, and the pattern."""
    data = result.epochs.get_data()
    known, test = list(KFold(5).split(data))[-1]
    rows = []
    for z, pattern in zip(result.labels.to_numpy().T, result.patterns.data.T, strict=True):
        spoc = mcm.SPoC(1, "r2").fit(data[known], z[known])
        held_out = np.corrcoef(spoc.predict(data[test]), z[test])[0, 1]
        rows.append([held_out, abs(np.corrcoef(spoc.patterns_[0], pattern)[0, 1])])
    return np.array(rows)


def sweeps(spaces):
    """Yield the decoders' scores, the fastest first."""
    grid = dict(n_epochs=[50, 100, 200, 350, None], noise=[0, 0.1, 0.2, 0.4, 0.6, 0.8])
    linear = {"SPoC λ": "spoc", "CSP": "csp"}
    yield mcm.sweep_decoders(spaces["ICA"], linear, **grid, n_per_tertile=None, **RUN)
    few = dict(noise=[0, 0.6], n_per_tertile=1, **RUN)
    r2 = {"SPoC r²": mcm.SPoC(1, "r2", n_restarts=0)}
    yield mcm.sweep_decoders(spaces["ICA"], r2, n_epochs=[50, 200, None], **few)
    if find_spec("torch"):
        net = {"ConvNet": mcm.ShallowConvNet(max_iter=10)}
        yield mcm.sweep_decoders(spaces["Minimum norm"], net, n_epochs=[50, None], **few)


def print_rows(scores):
    most = scores["n_epochs"].max()
    for (name, metric), table in scores.groupby(["decoder", "metric"], sort=False):
        means = table.groupby(["n_epochs", "noise"])["score"].mean()
        best = table[(table["n_epochs"] == most) & (table["noise"] == 0)]
        thirds = best.groupby("tertile")["score"].mean()[["low", "medium", "high"]]
        print(
            f"| {name} ({metric}) | {len(best)} | {most} | {means[most, 0]:.2f} "
            f"({', '.join(f'{x:.2f}' for x in thirds)}) | {means[most, 0.6]:.2f} "
            f"| {means[50, 0]:.2f} |"
        )


def check_convnet(result):
    """Train the default network on the most variable source, and on shuffled labels."""
    data = result.broadband.get_data()
    known, test = list(KFold(5).split(data))[-1]
    classes = result.to_classes(3).to_numpy()[:, result.variability.argmax()]
    net = mcm.ShallowConvNet(random_state=0)
    true, shuffled = (
        net.fit(data[known], y[known]).score(data[test], y[test])
        for y in (classes, np.random.default_rng(0).permutation(classes))
    )
    print(
        f"\nConvNet, most variable ICA source, {len(test)} held-out epochs: accuracy "
        f"{true:.2f}, and {shuffled:.2f} with shuffled labels. Chance is 0.33 ± "
        f"{np.sqrt(2 / 9 / len(test)):.2f}."
    )


def save(figure, name):
    """Write a PNG with a palette, which is a third of the size."""
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(buffer := BytesIO(), dpi=110)
    image = Image.open(buffer).convert("RGB").quantize(256, dither=Image.Dither.NONE)
    image.save(FIGURES / name, optimize=True)


def main():
    matplotlib.use("Agg")
    mne.set_log_level("error")
    raw = load_recording()
    spaces = {
        "ICA": mcm.make_posthoc_labels(raw, **OPTIONS),
        "Minimum norm": mcm.make_posthoc_labels(raw, method="mne", **OPTIONS),
    }
    print("| Source space | Epochs kept | SPoC r²: held-out r | Pattern r |")
    print("|---|---|---|---|")
    for name, result in spaces.items():
        found = recover(result.select(n_sources=20, rng=0))
        cells = [f"median {np.median(x):.4f}, least {x.min():.4f}" for x in found.T]
        kept = f"{len(result.labels)} ({result.kept_share:.0%})"
        print(f"| {name}, 20 sources | {kept} | {' | '.join(cells)} |")

    print("\n| Decoder | Sources | Epochs | Score (tertiles) | ξ = 0.6 | 50 epochs |")
    print("|---|---|---|---|---|---|")
    tables = []
    for table in sweeps(spaces):
        print_rows(table)
        tables.append(table)
    scores = pd.concat(tables)
    save(mcm.labeling.plot_sweep(scores, show=False), "labeling_figure5.png")
    save(mcm.labeling.plot_sweep_grid(scores, show=False), "labeling_figure6.png")
    if find_spec("torch"):
        check_convnet(spaces["ICA"])


if __name__ == "__main__":
    main()
