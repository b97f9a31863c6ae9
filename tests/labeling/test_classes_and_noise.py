import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mne_connect_music import add_label_noise
from mne_connect_music.labeling import make_classes


@given(st.floats(0, 0.99), st.integers(30, 500), st.sampled_from([1e-26, 1.0, 1e20]))
def test_continuous_noise_leaves_the_stated_correlation(level, count, scale):
    clean = scale * np.random.default_rng(count).gamma(1.0, size=count)
    noisy = add_label_noise(clean, level, rng=count)
    assert_allclose(np.corrcoef(clean, noisy)[0, 1], 1 - level, atol=1e-9)


@pytest.mark.parametrize("classes", [[0, 1], [0.0, 1.0], [True, False], list("abcd")])
@pytest.mark.parametrize("level", [0, 0.3, 1])
def test_class_noise_changes_the_stated_share(classes, level):
    clean = np.resize(classes, 1200)
    noisy = add_label_noise(clean, level, rng=0)
    assert np.mean(noisy != clean) == level / 2
    assert noisy.dtype == clean.dtype
    assert set(noisy) == set(classes)


def test_wrong_classes_are_equally_likely():
    clean = np.arange(30000) % 3
    counts = np.bincount((add_label_noise(clean, 1, rng=0) - clean) % 3)
    assert_allclose(counts, [15000, 7500, 7500], atol=4 * np.sqrt(15000) / 2)


def test_tables_keep_their_form_and_are_not_modified():
    table = pd.DataFrame({"z": np.linspace(0, 1, 40), "y": ["a", "b"] * 20})
    table.index += 5
    before = table.copy()
    noisy = add_label_noise(table, 0.5, rng=1)
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_frame_equal(noisy, add_label_noise(table, 0.5, rng=1))
    assert_allclose(noisy["z"].corr(table["z"]), 0.5)
    assert (noisy["y"] != table["y"]).sum() == 10
    assert add_label_noise(table["z"], 0.1).index.equals(table.index)


@pytest.mark.parametrize(
    "labels, level, message",
    [
        ([0.1, 0.2, 0.4], 1, "below 1"),
        ([0.1, 0.2, 0.4], -0.1, "level must be"),
        ([0.1, np.nan, 0.4], 0.1, "NaN"),
        ([1, 1, 1], 0.1, "all the same"),
        (np.arange(50), 0.1, "kind='classes' or kind='continuous'"),
        (np.ones((2, 2, 2)), 0.1, "shape"),
    ],
)
def test_bad_labels(labels, level, message):
    with pytest.raises(ValueError, match=message):
        add_label_noise(labels, level)


@pytest.mark.parametrize("n_classes", [2, 3, 5])
def test_classes_are_percentiles(n_classes):
    labels = np.random.default_rng(0).gamma(1.0, size=(101, 2))
    expected = [pd.qcut(column, n_classes, labels=False) for column in labels.T]
    assert_array_equal(make_classes(labels, n_classes).T, expected)
    with pytest.raises(ValueError, match="too few distinct"):
        make_classes([0, 1, 1, 1, 1], n_classes)
