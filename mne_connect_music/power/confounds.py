"""A decoder's score beside that of eyes and muscles (Grosse-Wentrup 2014)."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import RidgeCV
from sklearn.metrics import check_scoring
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from .._checks import check_jobs
from .._docs import fill_doc
from .._parallel import map_tasks
from .._progress import progress
from ..adapters.epochs.folds import Fold, Splits, Timeline, make_folds
from ..adapters.epochs.samples import load_epochs
from ..adapters.epochs.values import as_numbers, get_values, mask_missing
from ..adapters.options import Picks
from ..adapters.sensors.signals import pick_signals, read_signals
from ..core.linalg import Array
from .bandpower import BANDS, LogBandPower

_N_LEVELS = 4  # parts of an epoch whose mean is a feature: enough to follow a glance


@mne.verbose
@fill_doc
def score_with_confounds(
    decoder: BaseEstimator,
    epochs: mne.BaseEpochs,
    target: str | ArrayLike | None = None,
    *,
    confounds: Picks | Mapping[str, Picks] = None,
    confound_epochs: mne.BaseEpochs | None = None,
    cv: Splits = 5,
    scoring: str | Callable[..., float] | None = None,
    picks: Picks = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> pd.DataFrame:
    """Cross-validate a decoder, and try the same task from EOG or EMG alone.

    If eyes or muscles predict the target, the decoder may be reading them too. They are
    decoded from their log band power, from delta up to the Nyquist frequency, and their
    mean in each quarter of the epoch, by shrinkage LDA or ridge regression.

    Parameters
    ----------
    decoder : estimator
        A scikit-learn classifier or regressor of (n_epochs, n_channels, n_times) arrays.
    {epochs}
    target : str | array, shape (n_epochs,) | None
        A metadata column or the values. ``None`` takes the event codes. Epochs where it
        is missing are left out.
    confounds : dict | str | list | None
        The channels to suspect, as MNE's picks, or a dict of named picks. ``None``
        takes the EOG channels, and the EMG channels.
    confound_epochs : instance of Epochs | None
        The same epochs before filtering, to take those channels from. A narrow band
        hides most of what eyes and muscles do.
    {cv}
        For a classifier, a number divides each class.
    scoring : str | callable | None
        The score, as in scikit-learn. ``None`` is the AUC for two classes, the balanced
        accuracy for more, and R² for a regressor.
    {picks}
    {n_jobs}
    {verbose}

    Returns
    -------
    scores : instance of DataFrame
        The rows ``'decoder'``, each confound and ``'chance'`` (no data at all), with
        the columns ``score``, ``std`` (over folds) and ``n_channels``.

    Examples
    --------
    >>> score_with_confounds(SPoC(), epochs, target, confounds=["Fp1", "Fp2"])
    """
    check_jobs(n_jobs)
    loaded = load_epochs(epochs)
    source = loaded.events[:, 2] if target is None else target
    values = mask_missing(get_values(epochs, loaded, source, "target"))
    classify, known = is_classifier(decoder), values.notna().to_numpy()
    y = (
        np.array(values[known].tolist())
        if classify
        else as_numbers(values[known], "target")
    )
    if (n_values := len(np.unique(y))) < 2:
        raise ValueError("The target is constant. Give one that varies between epochs.")
    if scoring is None:
        scoring = (
            ("roc_auc" if n_values == 2 else "balanced_accuracy") if classify else "r2"
        )
    other = loaded if confound_epochs is None else load_epochs(confound_epochs)
    if not np.array_equal(other.selection, loaded.selection):
        raise ValueError(
            "confound_epochs holds other epochs than epochs. Drop the same ones from both."
        )
    data = read_signals(loaded, pick_signals(loaded.info, picks))
    timeline, used = Timeline.of(loaded, data), np.flatnonzero(known)
    folds = make_folds(cv, timeline, y, used, classes=classify, fewest=1)
    problems = {"decoder": (decoder, data[known], data.shape[1])}
    simple = make_pipeline(
        StandardScaler(),
        LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        if classify
        else RidgeCV(np.logspace(-2, 4, 13)),
    )
    for name, names in _group_confounds(other.info, confounds).items():
        features = _features(read_signals(other, names)[known], other.info["sfreq"])
        problems[name] = (simple, features, len(names))
    blind = DummyClassifier() if classify else DummyRegressor()
    problems["chance"] = (blind, np.zeros((len(y), 1)), 0)
    rows, shares = {}, [features.size for _, features, _ in problems.values()]
    # Threads leave their own log levels in any order, so this one outlives them.
    with progress("Scoring", shares), mne.use_log_level("warning"):
        for name, (model, X, count) in problems.items():
            task = (_score_fold, (model, X, y, scoring), folds)
            scores = list(map_tasks(*task, n_jobs=n_jobs, message=name, prefer="processes"))
            rows[name] = (np.mean(scores), np.std(scores), count)
    return pd.DataFrame.from_dict(rows, "index", columns=["score", "std", "n_channels"])


def _group_confounds(
    info: mne.Info, confounds: Picks | Mapping[str, Picks]
) -> dict[str, list[str]]:
    if confounds is None:
        present = info.get_channel_types()
        confounds = {kind: kind for kind in ("eog", "emg") if kind in present}
    elif not isinstance(confounds, Mapping):
        confounds = {confounds if isinstance(confounds, str) else "confounds": confounds}
    if not confounds:
        raise ValueError(
            "The epochs have no EOG or EMG channel. Set the channel types, or name the "
            "nearest electrodes, as in confounds=dict(eyes=['Fp1', 'Fp2'])."
        )
    if {"decoder", "chance"} & set(confounds):
        raise ValueError("'decoder' and 'chance' name other rows. Rename that confound.")
    return {name: pick_signals(info, picks) for name, picks in confounds.items()}


def _features(data: Array, sfreq: float) -> Array:
    power = LogBandPower(sfreq).fit(data)
    top = BANDS["gamma"][1]
    if sfreq / 2 > top + sfreq / data.shape[-1]:
        power = LogBandPower(sfreq, [*power.bands_.values(), (top, sfreq / 2)]).fit(data)
    # A glance to the left and one to the right differ in sign, not in power.
    levels = [part.mean(axis=-1) for part in np.array_split(data, _N_LEVELS, axis=-1)]
    return np.hstack([power.transform(data), *levels])


def _score_fold(problem: tuple[BaseEstimator, Array, Array, object], fold: Fold) -> float:
    model, X, y, scoring = problem
    train, test = fold
    with mne.use_log_level("warning"):
        fitted = clone(model).fit(X[train], y[train])
        return check_scoring(fitted, scoring)(fitted, X[test], y[test])
