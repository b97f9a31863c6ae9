"""The methods of a SPoC analysis, for a paper. An older file has fewer fields."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from .._references import cite, paragraphs
from .._words import count
from ..core.power.bandpower import FLANK
from ..core.power.drift import autoregression_order, trend_degree
from ..core.power.spoc_fits import CAUTION, LOUD, SIZES, STRETCHES
from ..core.power.spoc_scores import CLEAR, n_fitted
from ..core.power.spoc_screen import is_iterated
from ..core.power.unmixing import PENALTY
from ..quality.inspection import Quality
from .spoc_options import SPoCOptions

if TYPE_CHECKING:
    from .spoc_result import SPoCResult

_AIMS = {"lambda": ("covariance", "|λ|"), "r2": ("squared correlation", "|r|")}
_TREND = "a polynomial of degree {degree} in time and a line over trials"
_SURROGATES = {
    "shuffle": "random permutations of the target",
    "block order": "random permutations of the target's values among its blocks",
    "block edges": "copies of the target whose blocks had exponentially distributed "
    "lengths about their own and began at a random epoch",
    "autoregression": f"surrogates made of the target's trend ({_TREND}) and a wild "
    "bootstrap of the residual's autoregression of order {order}",
    "prewhiten": "circular shifts of the target",
    "shift": "circular shifts of the target",
    "phase": "amplitude-adjusted Fourier surrogates of the target",
}
_DESIGNS = {
    "random": "showed no slow changes",
    "alternating": "alternated",
    "blocks": "came in blocks",
    "drifting": "drifted",
}


def write_methods(result: SPoCResult) -> str:
    """Describe data, fit, scores and test."""
    options = SPoCOptions(**result.parameters)
    return paragraphs(
        _data(result, options) + _cleaning(result.quality),
        _fit(result, options),
        _scores(result, options) + _test(result, options),
    )


def _data(result: SPoCResult, options: SPoCOptions) -> list[str]:
    sfreq = result.info["sfreq"]
    left_out = f", after {result.n_missing} without a target were left out"
    steps = [
        f"The analysis took {len(result.target)} epochs of {len(result.ch_names)} "
        f"channels, sampled at {sfreq:.6g} Hz{left_out * bool(result.n_missing)}."
    ]
    if "eeg" in result.info.get_channel_types():
        steps.append("EEG was put on the average reference.")
    if options.noise_cov is not None:
        steps.append("The data were whitened with a noise covariance.")
    if options.rank is not None:
        steps.append(f"Their rank was set to {options.rank!r}.")
    if options.fmin or options.fmax:
        low, high = options.fmin or 0, options.fmax or sfreq / 2
        steps.append(f"Each epoch was filtered to {low:g}-{high:g} Hz with zero phase.")
    if options.tmin is not None or options.tmax is not None:
        start = "the epoch's start" if options.tmin is None else f"{options.tmin:g} s"
        stop = "the epoch's end" if options.tmax is None else f"{options.tmax:g} s"
        steps.append(f"Power was measured from {start} to {stop}.")
    return steps


def _cleaning(quality: Quality | None) -> list[str]:
    if quality is None or not quality.cleaned:
        return []
    steps = replace(quality, weights=np.zeros(0)).describe_methods()
    if quality.weights.min() < 1:
        steps.append(
            "An epoch whose whitened covariance had x > 1 times the median Frobenius norm "
            f"got the weight 1/x, or {LOUD:g}/x² beyond x = {LOUD:g}. Covariances were "
            "averaged with these weights, and correlations with their squares."
        )
    return steps or ["A check for faulty channels, artefacts and loud epochs found none."]


def _fit(result: SPoCResult, options: SPoCOptions) -> list[str]:
    steps = [
        f"Source power comodulation {cite('spoc')} found spatial filters that maximised "
        f"the {_AIMS[options.method][0]} of their output's power and {result.target_name}"
        + f", with a shrinkage of {options.reg:g}" * bool(options.reg)
        + f", from {count(options.n_restarts, 'random start')} besides the λ solutions"
        * (options.method == "r2")
        + f". The strongest {len(result.filters)} were kept."
    ]
    ssd = f"spatio-spectral decomposition {cite('ssd')} with flanks of {FLANK:g} Hz"
    if options.n_ssd:
        steps.append(f"A {ssd} had first kept up to {options.n_ssd} dimensions.")
    if result.reduction and result.n_dims is not None:
        order = ssd if result.reduction == "ssd" else "principal component analysis"
        sizes = [str(k) for k in SIZES if options.n_components <= k < len(result.ch_names)]
        earlier = result.unmixed is None
        caution = 2 if earlier else int(CAUTION[options.method])
        fallback = options.method == "lambda" and not earlier
        steps.append(
            f"A {order} ordered the dimensions, and each fit kept the first "
            f"{', '.join(sizes)} or all: the number at which {STRETCHES} stretches of its "
            "training epochs agreed most on the target-weighted covariance, less "
            f"{count(caution, 'standard error')}"
            + ", or all if that was never above 0" * fallback
            + f". The final fit kept {result.n_dims[-1]}."
        )
    if result.unmixed:
        steps.append(
            f"As several components had a held-out correlation above {CLEAR}/√n, each "
            f"fit's strongest {n_fitted(options.n_components, 'lambda')} at most were "
            "first rotated, within each sign of λ, towards the common principal components "
            f"of its epochs {cite('cpc')}, with a penalty of {PENALTY:g} times the squares "
            "off the diagonal of the target-weighted covariance."
        )
    return steps


def _scores(result: SPoCResult, options: SPoCOptions) -> list[str]:
    folds = "chronological" if isinstance(options.cv, Integral) else "given"
    averaged = np.isfinite(result.fold_correlations).all()
    steps = [
        f"Correlations were held out in {len(result.fold_correlations)} {folds} folds, "
        "without training epochs that overlapped a test epoch, and "
        + ("averaged as Fisher's z." if averaged else "taken over all folds together.")
    ]
    if result.detrended:
        steps.append("Power and target were linearly detrended within each test fold.")
    if result.fold_similarity is not None:
        gate = f"If a component's held-out correlation exceeded {CLEAR}/√n, a"
        steps.append(
            ("A" if result.unmixed is None else gate)
            + " fold's components were matched to the reported ones by pattern where their "
            "training correlation exceeded (√(2d) + 2)/√n, for n epochs in d dimensions, "
            + f"or their rank's held-out one {CLEAR}/√n, " * bool(result.design)
            + "and otherwise by rank."
        )
    return steps


def _was_screened(result: SPoCResult, options: SPoCOptions) -> bool:
    if options.method != "lambda" or result.unmixed is None or result.n_dims is None:
        return False
    most = len(result.ch_names) if result.reduction else result.n_dims.max()
    return is_iterated(most, len(result.filters))


def _test(result: SPoCResult, options: SPoCOptions) -> list[str]:
    if result.null is None:
        return []
    if (kind := result.surrogates if options.null == "auto" else options.null) is None:
        return ["The target could not be told from a drift, so no test was possible."]
    n_epochs = len(result.target)
    model = {"order": autoregression_order(n_epochs), "degree": trend_degree(n_epochs)}
    surrogates = f"{len(result.null)} {_SURROGATES[kind].format(**model)}"
    corrected = "which corrects for the number of components"
    if options.null == "auto":
        return [
            f"As the target {_DESIGNS[str(result.design)]}, the whole cross-validation was "
            f"repeated for {surrogates}. Each component's held-out correlation was "
            f"compared with the highest of each repetition, {corrected}.",
            "For a surrogate whose correlations stayed below about "
            f"{CLEAR}/√n, the filters were approximated by subspace iteration."
            * _was_screened(result, options),
        ]
    prewhitened = (
        f"For the test, {_TREND} were regressed out of the target and the epochs' "
        "covariances, both were passed through the whitening filter of an autoregression "
        "of order {order} fitted to the target, and the target was divided by its running "
        "spread."
    )
    return [
        prewhitened.format(**model) * (kind == "prewhiten"),
        f"Each component's {_AIMS[options.method][1]} in all epochs"
        + " and dimensions" * bool(result.reduction)
        + f" was compared with the largest for each of {surrogates}, {corrected}.",
    ]
