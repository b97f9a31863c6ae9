"""
Decoding imagined movements
===========================

A person imagines moving both fists or both feet. We tell the two apart in the three
steps of Grosse-Wentrup (2014): a spatial filter, log band power, and a classifier. The
recordings are from PhysioNet's motor imagery set (Schalk et al. 2004).
"""

# %%
import mne
import numpy as np
from mne.datasets import eegbci
from mne.decoding import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import mne_connect_music as mcm

mne.set_log_level("warning")
files = eegbci.load_data(1, [6, 10, 14], update_path=False)
raw = mne.concatenate_raws([mne.io.read_raw(file, preload=True) for file in files])
eegbci.standardize(raw)
raw.set_montage("fsaverage_1005").annotations.rename({"T1": "fists", "T2": "feet"})

cut = {"event_id": ["fists", "feet"], "tmin": 1, "tmax": 3, "baseline": None}
broadband = mne.Epochs(raw, preload=True, **cut)
epochs = mne.Epochs(raw.copy().filter(7, 30), preload=True, **cut)
X, y = epochs.get_data(), epochs.events[:, 2]

# %%
# Two kinds of spatial filter
# ---------------------------
# CSP learns its filters from the labels. A beamformer needs none: it is aimed at where
# the hands and feet are represented, here on a template head.

forward = mcm.make_template_forward(epochs.info, spacing="ico3")
mni = np.array([[-38, -22, 56], [38, -22, 56], [0, -25, 65]]) / 1000
motor = mne.transforms.apply_trans(forward["mri_head_t"], mni)
beamformer = mcm.BeamformerFilter(motor, forward, info=epochs.info)
csp = CSP(4, reg=0.01, rank="full", transform_into="csp_space")
beamformer.fit(X).plot_patterns()

# %%
# The gain says what else gets through. It is 1 for the target, and a source estimate
# like any other, so ``gain.plot()`` shows it on the cortex.

gain = beamformer.gain()
for k, name in enumerate(["left hand area", "right hand area", "foot area"]):
    passed = forward["source_rr"][gain.data[:, k] > 0.5]
    reach = np.median(np.linalg.norm(passed - motor[k], axis=1))
    print(
        f"{name}: {len(passed)} voxels pass at over 0.5, half within {1e3 * reach:.0f} mm"
    )

# %%
# Classifiers
# -----------
# The filters are part of the pipeline, so they never see the epochs that score them.
# With 45 epochs, differences of a few hundredths mean nothing.

power = mcm.LogBandPower(epochs.info["sfreq"], {"mu": (8, 13), "beta": (13, 30)})
lda = LinearDiscriminantAnalysis("lsqr", shrinkage="auto")
for name, spatial in {"CSP": csp, "Beamformer": beamformer}.items():
    for kind, last in {
        "LDA": lda,
        "SVM": SVC(),
        "GP": GaussianProcessClassifier(),
    }.items():
        decoder = make_pipeline(spatial, power, StandardScaler(), last)
        auc = cross_val_score(decoder, X, y, cv=5, scoring="roc_auc")
        print(f"{name} and {kind}: AUC {auc.mean():.2f} (SD over folds {auc.std():.2f})")

# %%
# Is it the brain?
# ----------------
# Eyes and muscles can follow the task too. This recording has no EOG or EMG, so the
# electrodes nearest to them stand in. They also see the brain: a high score there calls
# for a look at the patterns, and is not yet proof of an artefact.

print(
    mcm.power.score_with_confounds(
        make_pipeline(csp, power, StandardScaler(), lda),
        epochs,
        confounds={"eyes": ["Fp1", "Fp2", "AF7", "AF8"], "muscles": ["T9", "T10"]},
        confound_epochs=broadband,
    ).round(2)
)
