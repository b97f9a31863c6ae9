"""The two conditions of a contrast share no samples."""

import mne
import numpy as np
import pytest
from scipy.signal import detrend

from mne_connect_music.adapters.epochs.conditions import split_conditions
from mne_connect_music.adapters.options import Options

from helpers import as_epochs

NOISE = np.random.default_rng(0).standard_normal((6, 4200))


def cut(starts):
    return np.array([NOISE[:, start : start + 100] for start in starts])


def test_an_epoch_in_both_is_found_however_it_was_treated():
    first = as_epochs(cut(range(0, 2000, 100)))
    second = as_epochs(detrend(cut(range(1800, 4000, 100))) * 2)
    second.reorder_channels(second.ch_names[::-1])
    with pytest.raises(ValueError, match="2 epochs are in both"):
        split_conditions(first, second, Options())


def test_shared_samples_count_only_inside_the_window():
    first, second = (as_epochs(cut(range(k, 4000, 140))) for k in (0, 70))
    with pytest.warns(RuntimeWarning, match="overlap: 59% of the samples"):
        split_conditions(first, second, Options())
    assert not split_conditions(first, second, Options(tmax=0.65)).paired


def test_files_that_end_in_zeros_are_distinct(read_eegbci):
    closed, opened = (
        mne.make_fixed_length_epochs(read_eegbci(run), 0.5, preload=True) for run in (2, 1)
    )
    assert not closed.get_data()[-1].any() and not opened.get_data()[-1].any()
    assert split_conditions(closed, opened, Options()).epochs[1] is opened


@pytest.mark.parametrize(
    ("edges", "options", "active", "baseline"),
    [
        ((None, 0.29), {}, (30, 60), (0, 30)),
        ((None, 0.69), {}, (70, 100), (40, 70)),
        ((0.6, None), {}, (0, 40), (60, 100)),
        ((0, 0.4), {"tmin": 0.4, "tmax": 0.6}, (40, 61), (20, 41)),
    ],
)
def test_windows_against_a_baseline(edges, options, active, baseline):
    found = split_conditions(as_epochs(cut([0, 100])), edges, Options(**options))
    assert found.paired and found.windows == [slice(*active), slice(*baseline)]
