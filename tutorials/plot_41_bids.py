"""
A BIDS study, from raw data to the group figure
===============================================

One call analyses every subject of a study and finds the links that they share. Here the
study is simulated, so the answer is known: six subjects have the same link, each a few
millimetres off, and three of them have a second link of their own.

This needs the ``bids`` extra.
"""

# %%
# Write the study
# ---------------
import tempfile
from pathlib import Path

import mne
import mne_bids
import numpy as np

import mne_connect_music as mcm

mne.set_log_level("warning")
folder = tempfile.TemporaryDirectory()
root = Path(folder.name)

names = mne.channels.make_standard_montage("biosemi32").ch_names
info = mne.create_info(names, 100.0, "eeg").set_montage("fsaverage_1005")
info["line_freq"] = 50
forward = mcm.make_template_forward(info, spacing="ico3")
voxels = forward["source_rr"][forward["source_rr"][:, 2] > 0.06]
shared = np.array([(-0.035, -0.035, 0.090), (0.045, 0.030, 0.090)])  # head coordinates

rng = np.random.default_rng(0)
for subject in range(1, 7):
    own = rng.choice(voxels, 2 if subject % 2 else 0, replace=False)
    pos = np.vstack([rng.normal(shared, 0.005), own])
    truth = mcm.simulation.simulate_networks(info, forward, pos, n_epochs=200, rng=rng)
    raw = mne.io.RawArray(np.hstack(truth.epochs.get_data()), info)
    path = mne_bids.BIDSPath(f"{subject:02d}", task="rest", datatype="eeg", root=root)
    mne_bids.write_raw_bids(
        raw, path, format="BrainVision", allow_preload=True, verbose="error"
    )

# %%
# Analyse it
# ----------
# The coarse source space and the few resamples keep this example short: leave them at
# their defaults for real work. In a shell, the same is:
#
# .. code-block:: console
#
#    $ mne-connect-music bids ROOT --out DIR --spacing ico3 --n-resamples 99
#
# These raw data need no cleaning. Real ones do: run MNE-BIDS-Pipeline first, and the same
# call reads its clean epochs, forward solutions and covariances.

out = root / "derivatives" / "mne-connect-music"
study = mcm.run_bids(root, out, spacing="ico3", n_resamples=99)
print(study)

# %%
# One subject
# -----------
# Each subject has a result, tables, sidecars and a report. Read the reports before you
# trust the group.

for path in sorted((out / "sub-01" / "eeg").iterdir()):
    print(path.name)
net = mcm.read_result(study.results["sub-01_task-rest"])
print(net)

# %%
# The group
# ---------
# Thin lines are the subjects' links. The thick one is the centre of a cluster that
# unrelated links would rarely form.

group = study.groups["task-rest"]
group.plot()

to_mni = mne.transforms.invert_transform(forward["mri_head_t"])
error = np.linalg.norm(group.pos[0] - mne.transforms.apply_trans(to_mni, shared), axis=1)
print(f"The ends lie {1e3 * error[0]:.0f} and {1e3 * error[1]:.0f} mm from the truth.")

# %%
# Chance keeps each link's length and depth, and lets sources favour whole regions. The
# :ref:`manual <group-method>` says what that assumes.

group.plot_null()

# %%
# Run it again
# ------------
# Finished subjects are skipped until their files or the options change. To cluster in
# another way, pass the results to :func:`~mne_connect_music.cluster_networks` yourself.

print(mcm.run_bids(root, out, spacing="ico3", n_resamples=99).skipped)
folder.cleanup()
