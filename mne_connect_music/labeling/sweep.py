"""Decoders over data size, label noise and variability (Castaño-Candamil 3.3)."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from os import PathLike

import joblib
import mne
import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from mne.utils import logger

from .._checks import (
    Seed,
    check_count,
    check_memory,
    check_range,
    check_type,
    make_seed,
)
from .._docs import fill_doc
from .._parallel import map_tasks, one_blas_thread, split
from ..adapters.epochs.folds import Fold, Splits, Timeline, make_folds
from ..adapters.epochs.samples import get_data
from ..adapters.sensors.signals import own_reference_space
from ..core.linalg import Array
from ..core.power.labels import (
    TERTILES,
    add_class_noise,
    add_continuous_noise,
    percentile_classes,
)
from ..core.power.spoc_scores import fisher_mean
from ..power.spoc import compute_covariances
from ..viz.sweep import plot_sweep as plot_sweep
from ..viz.sweep import plot_sweep_grid as plot_sweep_grid
from .checkpoint import Checkpoint
from .decoders import Decoder, Decoders, is_batched, resolve_decoders, score_fold
from .result import PosthocLabels

_BATCH = 64  # targets that share one pass over the covariances
_MIN_TRAINING = 6  # two epochs for each of three classes
_COLUMNS = (
    "decoder metric source tertile variability n_epochs noise score score_std n_folds"
)

# The number of training epochs, and pairs of a column of labels and a noise level.
Task = tuple[int, list[tuple[int, float]]]


@dataclass(frozen=True, eq=False)
class _Problem:
    """What all tasks of one decoder share. A fold's training epochs are shuffled."""

    decoder: Decoder
    data: Array
    labels: Array
    numbers: list[int]
    folds: list[Fold]
    seed: int
    verbose: int

    def __sizeof__(self) -> int:
        # joblib sends a large argument to a dask cluster once, instead of with each task.
        return self.data.nbytes


@mne.verbose
@fill_doc
def sweep_decoders(
    labels: PosthocLabels,
    decoders: Decoders = None,
    *,
    n_epochs: int | Sequence[int | None] | None = None,
    noise: float | Sequence[float] = (0.0, 0.2, 0.5),
    n_per_tertile: int | None = 3,
    cv: Splits = 5,
    checkpoint: str | PathLike[str] | None = None,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
) -> pd.DataFrame:
    """Score decoders with less data, noisier labels and flatter targets.

    Each combination of decoder, source, training size and noise level is scored on
    chronological folds. Noise goes into the training labels only: scores are against
    the clean labels of the whole held-out fold.

    Parameters
    ----------
    labels : instance of PosthocLabels
        The data set. Narrow it with :meth:`PosthocLabels.select`.
    decoders : None | str | estimator | instance of Decoder | list | dict
        One or more scikit-learn estimators of (epochs, channels, times) arrays; a dict
        names them. :class:`~mne_connect_music.labeling.Decoder` sets their task and
        score. Three are built in: ``'spoc'`` (SPoC λ, correlation), ``'csp'`` (two CSP
        filters and shrinkage LDA, AUC) and ``'convnet'`` (three classes, accuracy).
        ``None`` takes them all, the last only if torch is installed. It takes seconds
        for each fit, where the others take milliseconds.
    n_epochs : int | list of (int | None) | None
        The numbers of training epochs, drawn at random from each fold's. In a list,
        ``None`` is as many as the folds allow. By default there are three sizes, from
        50 to that.
    noise : float | list of float
        The levels of :func:`add_label_noise`.
    n_per_tertile : int | None
        The number of sources that are drawn from each tertile of variability, or all
        where it has fewer. ``None`` takes every source.
    {cv}
    checkpoint : path-like | None
        A JSON file that keeps finished scores. The same call then resumes after an
        interruption, and with ``rng=None`` takes the file's seed. Other data or
        options are an error, but a change to a decoder's source code goes unnoticed.
    {n_jobs}
    {rng}
    {verbose}

    Returns
    -------
    scores : DataFrame
        One row for each combination: ``decoder``, ``metric``, ``source``, ``tertile``,
        ``variability``, ``n_epochs`` and ``noise``; then ``score``, the mean over folds
        (of Fisher's z for correlations), their standard deviation ``score_std``, and
        ``n_folds``. A fold does not count if a class is missing from its test epochs,
        or has under two training epochs. ``attrs['seed']`` reproduces the table.

    See Also
    --------
    mne_connect_music.labeling.plot_sweep, mne_connect_music.labeling.plot_sweep_grid

    Examples
    --------
    >>> scores = sweep_decoders(labelled, ["spoc", "csp"], n_per_tertile=1, rng=0)
    >>> scores.groupby(["decoder", "noise"])["score"].mean()
    """
    check_type("labels", labels, PosthocLabels, "the result of make_posthoc_labels")
    named = resolve_decoders(decoders)
    store = Checkpoint(checkpoint)
    seed = store.seed if rng is None and store.seed is not None else make_seed(rng)
    _check_inputs(labels, named, n_jobs)
    folds = _shuffled_folds(labels.broadband, cv, seed)
    sizes = _check_sizes(n_epochs, min(len(training) for training, _ in folds))
    levels = _check_levels(noise, named)
    labels = _draw_sources(labels, n_per_tertile, seed)
    values, numbers = labels.labels.to_numpy(float), labels.labels.columns.tolist()
    data = [part.get_data(copy=False) for part in (labels.epochs, labels.broadband)]
    splits = cv if np.isscalar(cv) else joblib.hash(folds)
    options = repr((list(named), numbers, sizes, levels, splits))
    store.begin(
        seed, [*map(np.ascontiguousarray, [*data, values]), options, *named.values()]
    )
    pairs = list(product(range(len(numbers)), levels))
    rows: list[tuple[object, ...]] = []
    for name, decoder in named.items():
        batches = split(len(pairs), _BATCH if is_batched(decoder) else 1)
        tasks = {
            f"{name}/{size}/{batch.start}": (size, [pairs[k] for k in batch])
            for size, batch in product(sizes, batches)
        }
        if pending := {key: tasks[key] for key in tasks if key not in store.scores}:
            inputs = _read_input(labels, decoder)
            problem = _Problem(decoder, inputs, values, numbers, folds, seed, logger.level)
            _run(problem, pending, store, n_jobs, f"Sweeping {name}")
        rows += _summarize(name, decoder, labels, tasks, store)
    table = pd.DataFrame(rows, columns=_COLUMNS.split())
    table.attrs["seed"] = seed
    return table


def _run(
    problem: _Problem,
    tasks: dict[str, Task],
    store: Checkpoint,
    n_jobs: int | None,
    name: str,
) -> None:
    """Score the tasks, and store each as soon as it is done."""
    work = (_score_task, problem, list(tasks.values()))
    outputs = map_tasks(*work, n_jobs=n_jobs, message=name, prefer="processes")
    with closing(outputs), warnings.catch_warnings():
        # joblib takes a worker's import of torch for a leak, and replaces it.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        for key, scores in zip(tasks, outputs, strict=True):
            store.scores[key] = scores.tolist()
            store.write()


def _score_task(problem: _Problem, task: Task) -> Array:
    """Return (n_pairs, n_folds) scores, NaN where a fold cannot be scored."""
    size, pairs = task
    n_classes = problem.decoder.n_classes
    clean = problem.labels[:, [column for column, _ in pairs]]
    if n_classes is not None:
        clean = percentile_classes(clean, n_classes)
    scores = np.full((len(pairs), len(problem.folds)), np.nan)
    for fold, (shuffled, test) in enumerate(problem.folds):
        training = np.sort(shuffled[:size])
        known, held_out = clean[training].T.copy(), clean[test].T.copy()
        for k, (column, level) in enumerate(pairs):
            # A combination's noise does not depend on what else is swept.
            rng = np.random.default_rng([problem.seed, problem.numbers[column], fold])
            if n_classes is not None:
                known[k] = add_class_noise(known[k], n_classes, level, rng)
            else:
                unit = known[k].std()  # many regressors cannot cope with 1e-12 V²
                known[k] = add_continuous_noise(known[k] / unit, level, rng)
                held_out[k] /= unit
        usable = np.ones(len(pairs), bool)
        for code in range(n_classes or 0):
            usable &= ((known == code).sum(axis=1) > 1) & (held_out == code).any(axis=1)
        if usable.any():
            with mne.use_log_level(max(problem.verbose, 30)):  # no line for each fit
                scores[usable, fold] = score_fold(
                    problem.decoder,
                    (problem.data[training], problem.data[test]),
                    (known[usable], held_out[usable]),
                    (problem.seed + fold) % 2**32,
                )
    return scores


def _summarize(
    name: str,
    decoder: Decoder,
    labels: PosthocLabels,
    tasks: dict[str, Task],
    store: Checkpoint,
) -> Iterator[tuple[object, ...]]:
    """Yield a decoder's rows of the table."""
    metric = getattr(decoder.scoring, "__name__", str(decoder.scoring))
    average = fisher_mean if metric == "correlation" else np.mean
    for key, (size, batch) in tasks.items():
        for (k, level), folds in zip(batch, store.scores[key], strict=True):
            scores = np.array(folds)[~np.isnan(folds)]
            mean = average(scores) if len(scores) else np.nan
            spread = scores.std(ddof=1) if len(scores) > 1 else np.nan
            source = (
                labels.labels.columns[k],
                str(labels.tertiles[k]),
                labels.variability[k],
            )
            yield name, metric, *source, size, level, mean, spread, len(scores)


def _shuffled_folds(epochs: mne.BaseEpochs, cv: Splits, seed: int) -> list[Fold]:
    timeline = Timeline.of(epochs, get_data(epochs, epochs.ch_names))
    everything, rng = np.arange(len(epochs)), np.random.default_rng(seed)
    # The folds serve all sources, so no label decides them.
    folds = make_folds(cv, timeline, everything, everything)
    return [(rng.permutation(training), test) for training, test in folds]


def _check_sizes(n_epochs: object, most: int) -> list[int]:
    if most < _MIN_TRAINING:
        raise ValueError(
            f"A fold leaves {most} epochs to train on, and {_MIN_TRAINING} are needed. Use "
            "a longer recording, less rejection or another cv."
        )
    if n_epochs is None:
        n_epochs = np.geomspace(min(50, most), most, 3).round().astype(int)
    sizes = {
        most if size is None else check_count("n_epochs", size, _MIN_TRAINING)
        for size in _as_list("n_epochs", n_epochs)
    }
    if max(sizes) > most:
        raise ValueError(
            f"n_epochs asks for {max(sizes)} training epochs, and the folds leave {most}. "
            "Ask for fewer, or for None, which is all."
        )
    return sorted(sizes)


def _check_levels(noise: float | Sequence[float], named: dict[str, Decoder]) -> list[float]:
    levels = {check_range("noise", level, 0, 1) for level in _as_list("noise", noise)}
    if 1 in levels and any(decoder.n_classes is None for decoder in named.values()):
        raise ValueError("Noise on continuous labels needs levels below 1. Lower noise.")
    return sorted(levels)


def _as_list(name: str, values: object) -> list[object]:
    values = list(values) if isinstance(values, Iterable) else [values]
    if not values:
        raise ValueError(f"{name} is empty. Give at least one value.")
    return values


def _draw_sources(labels: PosthocLabels, count: int | None, seed: int) -> PosthocLabels:
    if count is None:
        return labels
    count = check_count("n_per_tertile", count)
    rng = np.random.default_rng(seed)
    groups = [labels.labels.columns[labels.tertiles == name] for name in TERTILES]
    drawn = [rng.permutation(group)[:count] for group in groups]
    return labels.select(np.sort(np.concatenate(drawn)))


def _check_inputs(
    labels: PosthocLabels, named: dict[str, Decoder], n_jobs: int | None
) -> None:
    n_epochs, n_channels = len(labels.labels), len(labels.epochs.ch_names)
    if not n_epochs == len(labels.epochs) == len(labels.broadband):
        raise ValueError(
            "The epochs no longer match the labels. Drop epochs from a copy, or mark them "
            "as bad in the recording and make the labels again."
        )
    widths = {"covariances": n_channels}
    width = max(widths.get(str(d.data), len(labels.epochs.times)) for d in named.values())
    check_memory(
        8.0 * n_epochs * n_channels * width * (1 + 2 * effective_n_jobs(n_jobs)),
        "The sweep",
        "Lower n_jobs, or use fewer channels or epochs.",
    )


def _read_input(labels: PosthocLabels, decoder: Decoder) -> Array:
    epochs = labels.broadband if decoder.data == "broadband" else labels.epochs
    data = get_data(epochs, epochs.ch_names)
    if decoder.data != "covariances":
        return data
    with one_blas_thread():
        covs, offset = compute_covariances(data)
        if not is_batched(decoder):
            return covs
        basis = own_reference_space(None, covs.mean(axis=0), offset, None).matrix
        return basis @ covs @ basis.T
