"""Small BIDS studies."""

import hashlib
import itertools

import mne
import numpy as np

import mne_connect_music as mcm

# The link that all subjects share, in head coordinates.
SHARED = np.array([(-0.035, -0.035, 0.090), (0.045, 0.030, 0.090)])
QUICK = {"spacing": "ico3", "n_resamples": 19, "n_bootstraps": 0}


def write_raw(raw, root, **entities):
    import mne_bids

    raw.info["line_freq"] = 50
    path = mne_bids.BIDSPath(root=root, datatype="eeg", **entities)
    return mne_bids.write_raw_bids(
        raw,
        path,
        format="BrainVision",
        allow_preload=True,
        overwrite=True,
        verbose="error",
    )


def simulate_raw(info, forward, pos, rng, seconds=60, **options):
    truth = mcm.simulation.simulate_networks(
        info, forward, pos, n_epochs=seconds, rng=rng, **options
    )
    return mne.io.RawArray(np.hstack(truth.epochs.get_data()), info)


def write_study(root, info, forward, n_subjects=6):
    """Give each subject the shared link, a few mm off, and a link of their own."""
    rng = np.random.default_rng(0)
    free = forward["source_rr"][forward["source_rr"][:, 2] > 0.06]
    free = free[np.linalg.norm(free[:, None] - SHARED, axis=-1).min(axis=1) > 0.04]
    for subject in range(1, n_subjects + 1):
        pos = [*rng.normal(SHARED, 0.004), *rng.choice(free, 2, replace=False)]
        raw = simulate_raw(info, forward, pos, rng, 120)
        write_raw(raw, root, subject=f"{subject:02d}", task="rest")
    return root


def leave_out_figures(replace, kinds):
    """Keep these results from drawing the figures of reports, which take seconds."""
    for kind in kinds:
        for name in ("_figures", "_quality_figures"):
            replace(kind, name, lambda self: iter(()))


def drop_figures():
    """Do so in a worker process."""
    leave_out_figures(setattr, [mcm.Networks])


def error_mm(group, forward):
    """Return how far the first cluster's ends lie from the shared link's."""
    to_mni = mne.transforms.invert_transform(forward["mri_head_t"])
    true = mne.transforms.apply_trans(to_mni, SHARED)
    return 1e3 * np.linalg.norm(group.pos[0] - true, axis=1)


def snapshot(folder):
    """Return each file's date and content."""
    return {
        path.relative_to(folder).as_posix(): (
            path.stat().st_mtime_ns,
            hashlib.sha256(path.read_bytes()).hexdigest(),
        )
        for path in folder.rglob("*")
        if path.is_file()
    }


def write_eegmat(root, data, copies=1, tasks=("rest",)):
    """Write the 18 people of the mental arithmetic set, with their age, sex and skill.

    Each of the ``copies`` starts a little later, so that no two are equal.
    """
    import pandas as pd

    people = pd.read_csv(data / "eegmat/subject-info.csv", index_col="Subject")
    rows = []
    for copy, (name, person) in itertools.product(range(copies), people.iterrows()):
        label = f"{copy}{name[-2:]}"
        for task in tasks:
            number = 1 + ("rest", "count").index(task)
            raw = mne.io.read_raw(data / f"eegmat/{name}_{number}.edf", preload=True)
            raw.drop_channels(["EEG A2-A1", "ECG ECG"]).set_annotations(None)
            write_raw(raw.crop(0.3 * copy), root, subject=label, task=task)
        skill = ("poor", "good")[person["Count quality"]]
        speed = person["Number of subtractions"]
        rows.append((f"sub-{label}", person["Age"], person["Gender"], skill, speed))
    table = pd.DataFrame(rows, columns=["participant_id", "age", "sex", "skill", "speed"])
    table.to_csv(root / "participants.tsv", sep="\t", index=False)
    return root


def write_eyes(root, data, people=(1, 2, 5, 79)):
    """Write PhysioNet's minutes of rest as the tasks ``open`` and ``closed``."""
    folder = data / "MNE-eegbci-data/files/eegmmidb/1.0.0"
    for person, (run, task) in itertools.product(people, [(1, "open"), (2, "closed")]):
        file = folder / f"S{person:03d}/S{person:03d}R{run:02d}.edf"
        raw = mne.io.read_raw(file, preload=True).set_annotations(None)
        write_raw(raw, root, subject=f"{person:02d}", task=task)
    return root
