"""The epochs' order in time, and the folds of every cross-validation."""

import inspect
from collections.abc import Iterable
from numbers import Integral
from typing import NamedTuple, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, KFold, StratifiedKFold

from ..._checks import check_count
from ...core.linalg import Array
from .samples import event_samples, find_onsets

Splits: TypeAlias = int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]]
Fold = tuple[Array, Array]


class Timeline(NamedTuple):
    """Where epochs lie. Two overlap if their onsets are less than ``reach`` apart."""

    onsets: Array
    reach: float

    @classmethod
    def of(
        cls, epochs: mne.BaseEpochs, data: Array, n_times: int | None = None
    ) -> "Timeline":
        """Place epochs by their events and data, of which ``n_times`` samples count."""
        return cls.at(find_onsets(event_samples(epochs), data), n_times or data.shape[-1])

    @classmethod
    def at(cls, onsets: Array, n_times: int) -> "Timeline":
        """Place epochs of ``n_times`` samples at known onsets."""
        # Epochs with both ends included share one sample, which does not count.
        return cls(onsets, n_times - 1.5)

    def sort(self, rows: Array) -> Array:
        """Put these epochs in order of time."""
        return rows[np.argsort(self.onsets[rows], kind="stable")]

    def count_overlaps(self, rows: Array, among: Array) -> Array:
        """Count the epochs of ``among`` with which each of ``rows`` shares samples."""
        others, own = np.sort(self.onsets[among]), self.onsets[rows]
        return others.searchsorted(own + self.reach) - others.searchsorted(own - self.reach)


def make_folds(
    cv: Splits,
    timeline: Timeline,
    target: Array,
    used: Array,
    *,
    classes: bool = False,
    fewest: int = 3,
) -> list[Fold]:
    """Return (train, test) rows of ``target``, the values of the epochs ``used``.

    A number or a splitter divides those epochs in order of time, and a number does so
    within each of the ``classes``. Indices count all epochs as they are stored. No
    training epoch overlaps a test epoch, and both parts are in order of time.
    """
    row = np.full(len(timeline.onsets), -1)
    row[used] = np.arange(len(used))
    splits, folds = _split(cv, timeline, target, used, classes), []
    for fold in splits:
        train, test = (timeline.sort(part[row[part] >= 0]) for part in fold)
        train = train[timeline.count_overlaps(train, test) == 0]
        if min(len(train), len(test)) < fewest:
            raise ValueError(
                f"{len(used)} epochs with a target are too few for {len(splits)} folds: "
                f"one has {len(test)} to test on and {len(train)} to train on that do not "
                f"overlap them, and needs {fewest} of each. Use more epochs, or another cv."
            )
        if len(np.unique(target[row[train]])) < 2:
            raise ValueError(
                "The target is constant in the training epochs of a fold. Use more folds, "
                "or give a cv that spreads its values over the folds."
            )
        folds.append((row[train], row[test]))
    if not folds:
        raise ValueError(
            "cv gives no folds. A generator is spent after one use: pass a list."
        )
    return folds


def _split(
    cv: Splits, timeline: Timeline, target: Array, used: Array, classes: bool
) -> list[Fold]:
    """Return the folds as indices of all epochs."""
    if isinstance(cv, Integral):
        if (count := check_count("cv", cv, 2)) > len(used):
            raise ValueError(f"{len(used)} epochs are too few for {cv} folds. Lower cv.")
        cv = StratifiedKFold(count) if classes else KFold(count)
    if hasattr(cv, "split") and not isinstance(cv, str):
        first = next(iter(inspect.signature(cv.split).parameters.values()), None)
        # A splitter that needs no data, such as PredefinedSplit, holds indices.
        if first is None or first.default is None:
            cv = list(cv.split())
        else:
            order = timeline.sort(used)
            y = target[np.searchsorted(used, order)]
            try:
                return [(order[a], order[b]) for a, b in cv.split(y[:, None], y)]
            except ValueError as error:
                raise ValueError(
                    f"cv cannot split these epochs. {error} Folds that need more than the "
                    "target can be given as list(cv.split(X, y, groups))."
                ) from error
    if isinstance(cv, str) or not isinstance(cv, Iterable):
        raise TypeError(f"cv must be a number of folds, a splitter or indices, got {cv!r}.")
    everything = np.arange(len(timeline.onsets))
    try:
        return [(everything[np.asarray(a)], everything[np.asarray(b)]) for a, b in cv]
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(
            f"cv must hold (train, test) indices or masks of the {len(everything)} epochs, "
            f"counted after drop_bad and with those that lack a target: {error}"
        ) from error
