"""Every cross-validation reads ``cv`` in the same way."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, TimeSeriesSplit

import mne_connect_music as mcm
from mne_connect_music.adapters.epochs.folds import Timeline, make_folds

# 40 windows of 1 s that start 0.25 s apart, stored out of order. Five have no target.
PLACE = np.random.default_rng(0).permutation(40)
KNOWN = PLACE % 8 != 3
TARGET = np.where(KNOWN, PLACE, np.nan)
BLOCKS = [(PLACE // 10 != k, PLACE // 10 == k) for k in range(4)]


class Spy(RegressorMixin, BaseEstimator):
    seen = []

    def fit(self, X, y):
        self.train_ = y
        return self

    def score(self, X, y):
        Spy.seen.append((self.train_, y))
        return 0.0


def windows(with_events):
    noise = np.random.default_rng(1).standard_normal((4, 1100))
    data = np.array([noise[:, 25 * k : 25 * k + 100] for k in PLACE])
    events = (
        np.column_stack([25 * PLACE, 0 * PLACE, 0 * PLACE + 1]) if with_events else None
    )
    info = mne.create_info(4, 100.0, ["seeg"] * 3 + ["eog"])
    return mne.EpochsArray(data, info, events, verbose="error")


def literal(tests, forward_only=False):
    places = np.sort(PLACE[KNOWN])
    for test in tests:
        apart = np.abs(places[:, None] - test).min(axis=1) >= 4
        yield places[apart & ((places < test[0]) | (not forward_only))], test


IN_TIME = np.sort(PLACE[KNOWN])
BY_BLOCK = list(literal(np.sort(PLACE[KNOWN & test]) for _, test in BLOCKS))
CASES = {
    "number": (5, list(literal(np.split(IN_TIME, 5)))),
    "splitter": (KFold(5), list(literal(np.split(IN_TIME, 5)))),
    "forward": (TimeSeriesSplit(4), list(literal(np.split(IN_TIME, 5)[1:], True))),
    "masks": (BLOCKS, BY_BLOCK),
    "indices": ([tuple(map(np.flatnonzero, fold)) for fold in BLOCKS], BY_BLOCK),
    "predefined": (PredefinedSplit(PLACE // 10), BY_BLOCK),
}


@pytest.mark.parametrize("with_events", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_order_gaps_and_missing_targets(case, with_events):
    (cv, expected), epochs = CASES[case], windows(with_events)
    Spy.seen = []
    score = lambda model, X, y: model.score(X, y)  # noqa: E731
    mcm.power.score_with_confounds(Spy(), epochs, TARGET, cv=cv, scoring=score)
    found = [Spy.seen]
    if case != "number":
        folds = epochs.apply_spoc(TARGET, cv=cv).parameters["cv"]
        found.append([(PLACE[train], PLACE[test]) for train, test in folds])
    for folds in found:
        for fold, true in zip(folds, expected, strict=True):
            assert_array_equal(fold[0], true[0])
            assert_array_equal(fold[1], true[1])


def test_one_shared_sample_is_no_overlap():
    epochs = windows(True)
    rows = np.argsort(PLACE)
    for n_times, count in ((26, 1), (27, 3), (100, 7)):
        timeline = Timeline.of(epochs, epochs.get_data(), n_times)
        assert timeline.count_overlaps(rows[[20]], rows) == [count]


def test_each_class_is_divided_in_time():
    timeline, classes = Timeline(100.0 * PLACE, 98.5), PLACE < 10
    folds = make_folds(2, timeline, classes, np.arange(40), classes=True)
    assert_array_equal(PLACE[folds[0][1]], np.r_[0:5, 10:25])


@pytest.mark.parametrize(
    ("cv", "error", "message"),
    [
        (41, ValueError, "too few for 41 folds"),
        (20, ValueError, "one has 2 to test on"),
        (10**11, ValueError, "at most"),
        ("5", TypeError, "number of folds"),
        (2.5, TypeError, "number of folds"),
        (iter([]), ValueError, "no folds"),
        ([([0, 1, 2], [3, 4, 40])], ValueError, "of the 40 epochs"),
        ([np.arange(5)], ValueError, "indices or masks"),
        (GroupKFold(2), ValueError, "groups"),
        ([(PLACE < 5, PLACE > 30)], ValueError, "constant in the training"),
    ],
)
def test_bad_folds(cv, error, message):
    with pytest.raises(error, match=message):
        make_folds(cv, Timeline(100.0 * PLACE, 98.5), PLACE // 5, np.arange(40))
