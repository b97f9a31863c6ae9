"""The decoders of a sweep, and their scores on one fold."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import TypeAlias

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import get_scorer, roc_auc_score

from .._checks import check_count, check_option, import_extra
from ..core.linalg import Array
from ..core.power.bandpower import filtered_power
from ..core.power.spoc import correlate, make_whitener, solve_lambda, standardize
from ..power.spoc import SPoC
from .convnet import ShallowConvNet


@dataclass(frozen=True)
class Decoder:
    """An estimator for :func:`~mne_connect_music.sweep_decoders`, and its task.

    Parameters
    ----------
    estimator : estimator
        A scikit-learn regressor, classifier or pipeline. It is cloned for each fit.
    n_classes : int | None
        The number of classes that the labels are cut into. ``None`` is continuous
        labels for a regressor, 3 classes for :class:`~mne_connect_music.ShallowConvNet`
        and 2 for other classifiers.
    scoring : str | callable | None
        ``'correlation'``, or a scikit-learn scorer or its name. ``None`` is the
        correlation for continuous labels, the AUC for 2 classes, and else the accuracy.
    data : 'epochs' | 'broadband' | 'covariances' | None
        The array that the estimator gets: the band-passed epochs, the unfiltered ones,
        or the covariances of the band-passed ones. ``None`` is ``'broadband'`` for the
        ConvNet, ``'covariances'`` for :class:`~mne_connect_music.SPoC` without a band,
        and otherwise ``'epochs'``.

    Examples
    --------
    >>> from pyriemann.classification import MDM
    >>> decoder = Decoder(MDM(), n_classes=3, data="covariances")
    """

    estimator: BaseEstimator
    n_classes: int | None = None
    scoring: str | Callable[..., float] | None = None
    data: str | None = None


OneDecoder: TypeAlias = str | BaseEstimator | Decoder
Decoders: TypeAlias = OneDecoder | list[OneDecoder] | Mapping[str, OneDecoder] | None

# These two have no estimator object: they are solved for many targets at once.
_BATCHED = {
    "spoc": ("SPoC", Decoder("spoc", None, "correlation", "covariances")),
    "csp": ("CSP", Decoder("csp", 2, "roc_auc", "covariances")),
}


def resolve_decoders(decoders: Decoders) -> dict[str, Decoder]:
    """Return named decoders with all their defaults filled in."""
    if decoders is None:
        decoders = ["spoc", "csp"] + ["convnet"] * (find_spec("torch") is not None)
    if isinstance(decoders, Mapping):
        named = {str(name): _resolve(item)[1] for name, item in decoders.items()}
    else:
        items = decoders if isinstance(decoders, list | tuple) else [decoders]
        named = dict(map(_resolve, items))
        if len(named) < len(items):
            raise ValueError("Two decoders have the same name. Name them in a dict.")
    if not named:
        raise ValueError("decoders is empty. Pass at least one, or None.")
    return named


def is_batched(decoder: Decoder) -> bool:
    """Say whether a decoder fits many targets at the price of a few."""
    return isinstance(decoder.estimator, str)


def score_fold(
    decoder: Decoder,
    data: tuple[Array, Array],
    targets: tuple[Array, Array],
    seed: int,
) -> Array:
    """Return one score for each row of targets; both pairs are (training, test)."""
    if is_batched(decoder):
        return (_score_spoc if decoder.estimator == "spoc" else _score_csp)(data, targets)
    scorer = _correlation if decoder.scoring == "correlation" else decoder.scoring
    scores = []
    for training, test in zip(*targets, strict=True):
        estimator = clone(decoder.estimator)
        unseeded = [
            name
            for name, value in estimator.get_params().items()
            if name.split("__")[-1] == "random_state" and value is None
        ]
        estimator.set_params(**dict.fromkeys(unseeded, seed))
        # Copies, since an estimator may work in place.
        estimator.fit(data[0].copy(), training)
        scores.append(get_scorer(scorer)(estimator, data[1].copy(), test))
    return np.array(scores)


def _resolve(item: OneDecoder) -> tuple[str, Decoder]:
    if isinstance(item, str):
        check_option("A decoder's name", item.lower(), (*_BATCHED, "convnet"))
        return _BATCHED.get(item.lower()) or ("ConvNet", _resolve(ShallowConvNet())[1])
    decoder = item if isinstance(item, Decoder) else Decoder(item)
    estimator = decoder.estimator
    methods = ("fit", "predict", "get_params", "__sklearn_tags__")
    if isinstance(estimator, type) or not all(hasattr(estimator, m) for m in methods):
        raise TypeError(
            "A decoder must be 'spoc', 'csp', 'convnet', or an instance of a scikit-learn "
            f"regressor or classifier, got {estimator!r}. Put a transformer such as CSP "
            "in a pipeline with one."
        )
    n_classes, data = (2 if is_classifier(estimator) else None), "epochs"
    if isinstance(estimator, ShallowConvNet):
        import_extra("torch", "convnet", "ShallowConvNet")
        n_classes, data = 3, "broadband"
    elif isinstance(estimator, SPoC) and estimator.fmin is estimator.fmax is None:
        data = "covariances"
    if decoder.n_classes is not None:
        n_classes = check_count("n_classes", decoder.n_classes, 2, 1000)
    data = decoder.data or data
    check_option("data", data, ("epochs", "broadband", "covariances"))
    usual = {None: "correlation", 2: "roc_auc"}.get(n_classes, "accuracy")
    scoring = decoder.scoring or usual
    if scoring != "correlation":
        get_scorer(scoring)  # a wrong name fails now, and not after the first fit
    steps = [step for _, step in getattr(estimator, "steps", [("", estimator)])]
    name = " + ".join(type(step).__name__ for step in steps)
    return name, replace(decoder, n_classes=n_classes, scoring=scoring, data=data)


def _correlation(estimator: BaseEstimator, data: Array, target: Array) -> float:
    return float(correlate(np.ravel(estimator.predict(data)), target))


def _solve(covs: Array, targets: Array) -> tuple[Array, Array]:
    white = make_whitener(covs.mean(axis=0), np.eye(covs.shape[1]), 0.0)
    return solve_lambda(covs, standardize(targets.T).T, white)


def _score_spoc(covs: tuple[Array, Array], targets: tuple[Array, Array]) -> Array:
    values, filters = _solve(covs[0], targets[0])
    power = filtered_power(covs[1], filters[:, 0]) * np.sign(values[:, 0])
    return np.mean(standardize(power) * standardize(targets[1].T), axis=0)


def _score_csp(covs: tuple[Array, Array], targets: tuple[Array, Array]) -> Array:
    # MNE's CSP gives these scores, but goes through the samples again for each target.
    values, filters = _solve(covs[0], targets[0])
    ends = values.argsort()[:, [0, -1], None]
    filters = np.vstack(list(np.take_along_axis(filters, ends, axis=1)))
    training, test = (
        np.log(np.maximum(filtered_power(part, filters), 1e-12)).reshape(len(part), -1, 2)
        for part in covs
    )
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    scores = []
    for k, (known, held_out) in enumerate(zip(*targets, strict=True)):
        decision = lda.fit(training[:, k], known).decision_function(test[:, k])
        scores.append(roc_auc_score(held_out, decision))
    return np.array(scores)
