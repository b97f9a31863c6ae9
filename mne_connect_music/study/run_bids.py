"""Run every subject, and then the group."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
import mne
from mne.utils import logger

from .._checks import Seed, check_option, check_range, import_extra, make_seed
from .._docs import fill_doc
from .._parallel import map_jobs
from ..adapters.anatomy import SubjectsDir
from ..connectivity.groups.shared_links import GroupNetworks, cluster_networks
from ..io.results import read_result
from .contents import render
from .derivatives import Product, check_destination, checksums, describe_dataset
from .layout import DATATYPES, Unit, as_labels, find_units, form_groups
from .options import complete_options, describe_recipe, label_recipe
from .subject import Outcome, Recipe, analyse

Labels = str | int | Sequence[str | int] | None


@dataclass(kw_only=True, repr=False)
class StudyRun:
    """What a call of :func:`run_bids` did. Names are such as ``'sub-01_task-rest'``.

    Attributes
    ----------
    out : Path
        The output folder.
    results : dict
        The result file of each finished subject, for :func:`read_result`.
    skipped : list of str
        Those of ``results`` that were finished before this call.
    failed : dict
        The reason for each subject or group that failed. It is empty if all went well.
    groups : dict
        The :class:`GroupNetworks` of each session and task, as in ``'task-rest'``.
    reports : dict
        The HTML report of each of ``results`` and ``groups``.
    notes : list of str
        What was left out without an error.
    """

    out: Path
    results: dict[str, Path] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    groups: dict[str, GroupNetworks] = field(default_factory=dict)
    reports: dict[str, Path] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        lines = []
        for name, group in self.groups.items():
            lines += [f"{name}: {group}", f"Group report: {self.reports[name]}", ""]
        lines += self.notes
        lines.append(
            f"{len(self.results) - len(self.skipped)} analysed, {len(self.skipped)} "
            f"skipped as up to date, {len(self.failed)} failed. Results are in {self.out}"
        )
        lines += [f"  {name} failed: {reason}" for name, reason in self.failed.items()]
        return "\n".join(lines)


@mne.verbose
@fill_doc
def run_bids(
    root: str | PathLike[str],
    out: str | PathLike[str],
    *,
    subjects: Labels = None,
    sessions: Labels = None,
    tasks: Labels = None,
    runs: Labels = None,
    conditions: str | Sequence[str] | None = None,
    datatype: str | None = None,
    raw: bool = False,
    target: str | None = None,
    montage: str | PathLike[str] | None = None,
    duration: float = 1.0,
    tmin: float | None = None,
    tmax: float | None = None,
    spacing: str | float = "ico4",
    subjects_dir: SubjectsDir = None,
    radius: float = 0.02,
    overwrite: bool = False,
    n_jobs: int | None = None,
    rng: Seed = 0,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> StudyRun:
    """Analyse every subject of a BIDS study, and find the links that they share.

    A subject whose inputs and options have not changed is not analysed again. One that
    fails does not stop the others, so check ``failed`` in what is returned. The
    :ref:`manual <bids>` describes the inputs and the outputs.

    Parameters
    ----------
    root : path-like
        A BIDS data set, or MNE-BIDS-Pipeline's derivatives. Clean epochs in
        ``derivatives/mne-bids-pipeline`` are preferred to the raw data.
    out : path-like
        The folder for the BIDS derivative that is written.
    subjects, sessions, tasks, runs : str | list of str | None
        The labels to use. ``None`` takes all. Runs are joined, and each session and task
        is analysed on its own.
    conditions : str | list of str | None
        Use only the epochs of these events. With none, raw data are cut end to end.
    datatype : 'eeg' | 'meg' | 'ieeg' | None
        The kind of recording, if the study has several.
    raw : bool
        Whether to read the raw data even if there are derivatives.
    target : str | None
        Run :func:`apply_spoc` for this channel, or this column of ``events.tsv`` or of the
        epochs' metadata. ``None`` runs :func:`find_networks`.
    montage : str | path-like | None
        A standard montage or a file of positions. ``None`` takes the study's positions,
        and without them those of the 10-05 system.
    duration : float
        The length in seconds of epochs that are cut from raw data, unless ``tmax`` sets it.
    tmin, tmax : float | None
        The start and end of each epoch, in seconds from its event.
    spacing : str | float
        The sources of :func:`make_template_forward`, for subjects with no forward solution.
    subjects_dir : path-like | None
        The FreeSurfer subjects. ``None`` takes the study's
        ``derivatives/freesurfer/subjects``, or else MNE's ``SUBJECTS_DIR``.
    radius : float
        The reach of a cluster in metres, as in :func:`cluster_networks`.
    overwrite : bool
        Whether to analyse finished subjects again although nothing has changed.
    {n_jobs}
    rng : None | int | instance of Generator | instance of RandomState
        The seed of each subject and of the group. Another seed counts as a change.
    {verbose}
    **options
        Passed on to the analysis, such as ``fmin``, ``fmax`` and ``contrast``. Here SPoC
        defaults to 8-13 Hz and 1000 permutations.

    Returns
    -------
    study : instance of StudyRun
        The subjects' files, the failures and the group results.

    Examples
    --------
    >>> study = run_bids("study", "results", tasks="rest", n_jobs=4)  # doctest: +SKIP
    >>> study.groups["task-rest"].plot()  # doctest: +SKIP
    """
    root, out = (Path(path).expanduser().resolve() for path in (root, out))
    check_option("datatype", datatype, (None, *DATATYPES))
    radius = check_range("radius, in metres,", radius, 0.001, 0.1)
    if montage is not None and Path(montage).expanduser().is_file():
        montage = Path(montage).expanduser().resolve()  # workers have their own folder
    recipe = Recipe(
        conditions=as_labels("conditions", conditions),
        target=target,
        montage=None if montage is None else os.fspath(montage),
        duration=check_range("duration", duration, 1e-3),
        tmin=tmin,
        tmax=tmax,
        spacing=spacing,
        seed=make_seed(rng),
        options=complete_options(target, options),
    )
    selection = {
        "subjects": subjects,
        "sessions": sessions,
        "tasks": tasks,
        "runs": runs,
    }
    labels = {name: as_labels(name, value) for name, value in selection.items()}
    units = find_units(root, raw=raw, datatype=datatype, **labels)
    source, is_raw = units[0].root, units[0].is_raw
    if is_raw:
        import_extra("mne_bids", "bids", "Reading raw BIDS data")
    anatomy = _find_anatomy(root, subjects_dir)
    check_destination(out, (root, source))
    describe_dataset(out, {_dataset(units[0]): source})
    logger.info(f"Reading {'raw data' if is_raw else 'clean epochs'} from {source}")

    study, label = StudyRun(out=out), label_recipe(recipe)
    if not is_raw and source != root:
        study.notes += _unprocessed(root, units, labels)
    parameters = describe_recipe(recipe) | {"subjects_dir": anatomy}
    pending = _plan(study, units, label, parameters, overwrite)
    _run_subjects(study, recipe, pending, anatomy, n_jobs)
    study.results = dict(sorted(study.results.items()))
    study.failed = dict(sorted(study.failed.items()))
    if target is None:
        settings = {
            "radius": radius,
            "alpha": recipe.options["alpha"],
            "rng": recipe.seed,
        }
        for name, members in form_groups(units).items():
            stem = out / f"{name}_desc-{label}"
            _run_group(study, name, members, stem, settings | {"subjects_dir": anatomy})
    return study


def _plan(
    study: StudyRun,
    units: list[Unit],
    label: str,
    parameters: dict[str, Any],
    overwrite: bool,
) -> list[tuple[Unit, Product]]:
    pending = []
    for unit in units:
        try:
            sources = checksums(unit.inputs(), unit.root, _dataset(unit))
        except OSError as error:
            _fail(study, unit.name, Outcome.failure(error))
            continue
        stem = study.out / unit.folder / f"{unit.name}_desc-{label}"
        product = Product(stem, sources, parameters)
        if overwrite or not product.is_current():
            pending.append((unit, product))
        else:
            study.skipped.append(unit.name)
            _finish(study, unit.name, product, "skipped, up to date")
    return pending


def _run_subjects(
    study: StudyRun,
    recipe: Recipe,
    pending: list[tuple[Unit, Product]],
    anatomy: Path | None,
    n_jobs: int | None,
) -> None:
    """Write each result here as it arrives, so a stopped worker leaves nothing behind."""
    if pending:
        logger.info(f"{len(pending)} to analyse")
    work = partial(_work, recipe, anatomy, os.getpid())
    with closing(map_jobs(work, [unit for unit, _ in pending], n_jobs=n_jobs)) as jobs:
        for index, outcome in jobs:
            unit, product = pending[index]
            if isinstance(outcome, Exception):
                outcome = Outcome.failure(outcome)
            if outcome.error is None:
                try:
                    files = outcome.files or render(outcome, unit.name, anatomy)
                    product.write(files, outcome.notes)
                except Exception as error:  # the others may still be written
                    outcome = Outcome.failure(error)
            if outcome.error is not None:
                _fail(study, unit.name, outcome)
                continue
            _finish(study, unit.name, product, repr(outcome.result).splitlines()[0])
            for note in outcome.notes:
                if note.startswith("Warning"):
                    logger.info(f"  {note}")


def _work(
    recipe: Recipe, anatomy: Path | None, caller: int, unit: Unit, n_jobs: int | None
) -> Outcome:
    outcome = analyse(recipe, unit, n_jobs)
    # The caller's process may have windows, which only its main thread can draw.
    if outcome.error is None and os.getpid() != caller:
        try:
            matplotlib.use("Agg")
            outcome.files = render(outcome, unit.name, anatomy)
        except Exception as error:  # one subject's failure must not stop the others
            return Outcome.failure(error)
    return outcome


def _run_group(
    study: StudyRun, name: str, units: list[Unit], stem: Path, settings: dict[str, Any]
) -> None:
    names = [unit.name for unit in units]
    files = {x.partition("_")[0]: study.results[x] for x in names if x in study.results}
    if len(files) < 2:
        study.notes.append(f"{name} has no group result, which needs 2 finished subjects.")
        return
    failed = [x for x in names if x in study.failed]
    notes = [f"Subjects: {', '.join(files)}.", *study.notes]
    notes += [f"Left out: {x} failed. {study.failed[x]}" for x in failed]
    try:
        sources = checksums(files.values(), study.out, "")
        product = Product(stem, sources, settings | {"failed": failed})
        group = cluster_networks(files, **settings, verbose="warning")
        # Clustering is quick, and shows too whether the anatomy has changed.
        if not product.is_current() or read_result(product.path()) != group:
            product.write(render(Outcome(group, notes), f"Group, {name}", None), notes)
    except Exception as error:  # the subjects' results stand
        _fail(study, name, Outcome.failure(error))
        return
    study.groups[name], study.reports[name] = group, product.path("report.html")


def _unprocessed(root: Path, units: list[Unit], labels: dict[str, list[str]]) -> list[str]:
    """Name the subjects whose raw data the pipeline left without epochs."""
    tasks = sorted({unit.entities["task"] for unit in units})
    try:
        recorded = find_units(
            root, raw=True, datatype=units[0].datatype, **labels | {"tasks": tasks}
        )
    except ValueError:  # the raw data need not be there
        return []
    have, done = ({unit.entities["sub"] for unit in x} for x in (recorded, units))
    return [
        f"Left out: sub-{label} has raw data, and no clean epochs of MNE-BIDS-Pipeline."
        for label in sorted(have - done)
    ]


def _finish(study: StudyRun, name: str, product: Product, message: str) -> None:
    study.results[name], study.reports[name] = (
        product.path(),
        product.path("report.html"),
    )
    logger.info(f"{name}: {message}")


def _fail(study: StudyRun, name: str, outcome: Outcome) -> None:
    study.failed[name] = str(outcome.error)
    logger.warning(f"{name} failed: {outcome.error}")
    logger.debug(outcome.details)


def _dataset(unit: Unit) -> str:
    return "raw" if unit.is_raw else "mne-bids-pipeline"


def _find_anatomy(root: Path, subjects_dir: SubjectsDir) -> Path | None:
    if subjects_dir is not None:
        if not (path := Path(subjects_dir).expanduser().resolve()).is_dir():
            raise FileNotFoundError(f"There is no subjects_dir {path}. Check the name.")
        return path
    # The pipeline's default, seen from the data set and from its derivatives.
    places = [root / "derivatives/freesurfer/subjects"]
    places += [root.parent / "freesurfer/subjects"] * (root.parent.name == "derivatives")
    return next((place for place in places if place.is_dir()), None)
