import mne
import numpy as np
import pandas as pd
import pytest

from mne_connect_music.adapters.epochs.conditions import split_conditions
from mne_connect_music.adapters.options import Options


def recording(seed):
    data = np.random.default_rng(seed).standard_normal((4, 2000))
    raw = mne.io.RawArray(data, mne.create_info(4, 100.0, "eeg"))
    return mne.make_fixed_length_epochs(raw, preload=True)


def split(first, second):
    return split_conditions(first, second, Options())


def test_parts_of_one_recording():
    epochs = recording(0)
    assert split(epochs[:10], epochs[10:]).names[0] == "the first condition"
    epochs.metadata = pd.DataFrame({"rt": range(20), "task": "a", "load": [1, 3] * 10})
    conditions = split(epochs["load == 1"], epochs["load == 3"])
    assert conditions.names == ("load=1", "load=3")
    assert conditions.notes == []
    epochs.events[:, 2], epochs.event_id = [1, 2] * 10, {"left": 1, "right": 2}
    assert split(epochs[::2], epochs[1::2]).names == ("left", "right")


@pytest.mark.parametrize("by", ["file", "description"])
def test_separate_recordings(by, tmp_path):
    both = []
    for seed, name in enumerate(("closed", "open")):
        epochs = recording(seed)
        if by == "file":
            epochs.save(tmp_path / f"{name}-epo.fif")
            epochs = mne.read_epochs(tmp_path / f"{name}-epo.fif")
        else:
            epochs.info["description"] = name
        both.append(epochs)
    conditions = split(*both)
    assert conditions.names == ("closed", "open")
    assert "closed and open are separate recordings" in conditions.notes[0]
