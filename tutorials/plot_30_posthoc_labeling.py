"""
Benchmark decoders on any recording with post-hoc labels
========================================================

To compare decoders you need much real data with labels that you can trust. Post-hoc
labeling (Castaño-Candamil et al. 2019) makes them from any continuous recording: it
unmixes the data into sources, and labels each epoch with a source's band power. The
right answer is then known, while signal and background are both real.

We use six runs of motor imagery, and ignore what the person was asked to do.
"""

# %%
import mne
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import mne_connect_music as mcm

mne.set_log_level("warning")
paths = mne.datasets.eegbci.load_data(1, [4, 6, 8, 10, 12, 14], update_path=False)
raw = mne.concatenate_raws([mne.io.read_raw(path, preload=True) for path in paths])
mne.datasets.eegbci.standardize(raw)
raw = raw.set_montage("fsaverage_1005")

# %%
# Label the recording
# -------------------
# By default the sources are 20 ICA components. Epochs are rejected by their peak-to-peak
# amplitude, with a limit that adapts to the recording: the paper's 80 µV would leave none
# of this one. No epoch crosses a join between runs.

options = dict(fmin=8, fmax=12, rng=0)
result = mcm.make_posthoc_labels(raw, **options)
print(result)
figure = result.plot()

# %%
# ``result.labels`` has a row for each epoch and a column for each source. These are the
# patterns of the sources whose power varies most. Components can be artefacts too: with
# the ``iclabel`` extra, ``brain_threshold=0.5`` keeps those that look like brain activity.

figure = result.plot_patterns()

# %%
# Choose a source by anatomy
# --------------------------
# With ``method="mne"`` every voxel of a head model is a source. We take the one nearest
# to the left hand area. A minimum norm estimate is blurred, so its labels reflect the
# neighbourhood too. They are still an exact function of the data.

forward = mcm.make_template_forward(raw.info, spacing="ico3")
mni = mne.transforms.apply_trans(
    np.linalg.inv(forward["mri_head_t"]["trans"]), forward["source_rr"]
)
voxel = np.linalg.norm(mni - [-0.038, -0.022, 0.056], axis=1).argmin()
hand = mcm.make_posthoc_labels(raw, method="mne", forward=forward, sources=voxel, **options)
figure = hand.plot_patterns()

# %%
# SPoC should recover both the labels and the pattern. Noise in the training labels
# makes that harder: a level of 0.3 leaves them a correlation of 0.7 with the clean ones.

X, z = hand.epochs.get_data(), hand.labels[voxel].to_numpy()
for level in (0.0, 0.3):
    noisy = mcm.add_label_noise(z[:450], level, rng=0)
    spoc = mcm.SPoC(n_components=1, method="r2").fit(X[:450], noisy)
    held_out = np.corrcoef(spoc.predict(X[450:]), z[450:])[0, 1]
    pattern = np.corrcoef(spoc.patterns_[0], hand.patterns.data[:, 0])[0, 1]
    print(f"Noise {level}: held-out r = {held_out:.2f}, pattern |r| = {abs(pattern):.2f}")

# %%
# Sweep over noise, size and variability
# --------------------------------------
# Each row of the table is one configuration, scored on five chronological folds against
# the clean labels. For long sweeps, pass ``n_jobs``, and a ``checkpoint`` to resume from.
# Add ``"convnet"`` to the list for :class:`~mne_connect_music.ShallowConvNet`, which
# takes seconds for each fit.

scores = mcm.sweep_decoders(
    result,
    ["spoc", "csp"],
    n_epochs=[50, 100, 200, None],
    noise=[0, 0.2, 0.5, 0.8],
    rng=0,
)
print(scores.head().to_string())
figure = mcm.labeling.plot_sweep(scores)

# %%
# The built-in SPoC is the λ variant. It maximises the covariance with the labels, not
# the correlation, and here it stays well below the r² variant above. The same scores,
# over noise and size together:

figure = mcm.labeling.plot_sweep_grid(scores)

# %%
# Bring your own decoder
# ----------------------
# Any scikit-learn estimator works, and :class:`~mne_connect_music.labeling.Decoder` sets
# its task. Here the channels' log power, with no spatial filter, is to tell three classes
# apart. Chance is 1/3.

model = make_pipeline(
    FunctionTransformer(lambda epochs: np.log(epochs.var(axis=-1))),
    StandardScaler(),
    LogisticRegression(C=0.1),
)
decoders = {"Channel power": mcm.labeling.Decoder(model, n_classes=3)}
own = mcm.sweep_decoders(hand, decoders, noise=[0, 0.5], rng=0)
print(own.pivot_table("score", "noise", "n_epochs").round(2))

# %%
# A good score here shows that a decoder can find band power in real background
# activity. It says nothing about how well a behaviour can be decoded from this person.
