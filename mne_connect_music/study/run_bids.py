"""Run every subject, and then the group."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Unpack

import mne
from mne.utils import logger
from numpy.typing import ArrayLike

from .._checks import (
    Seed,
    check_jobs,
    check_option,
    check_range,
    check_type,
    import_extra,
    list_names,
    make_seed,
)
from .._docs import fill_doc
from .._system import printable
from ..adapters.head.anatomy import SubjectsDir
from ..io.montages import check_montage
from ..template.conductor import find_real_bem
from ..template.forward import check_spacing
from .comparisons import Question
from .derivatives import check_destination, describe_dataset, outdated
from .group import run_group
from .layout import (
    DATATYPES,
    Labels,
    SubjectRecordings,
    as_labels,
    find_units,
    form_groups,
    pair_units,
    passed_over,
)
from .links import check_links
from .participants import read_confounds, read_factor
from .recipe import AnalysisOptions, Recipe, check_reject, complete_options
from .runner import Runner
from .study_run import StudyRun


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
    contrast_sessions: Sequence[str | int] | None = None,
    contrast_tasks: Sequence[str] | None = None,
    montage: str | PathLike[str] | None = None,
    duration: float = 1.0,
    tmin: float | None = None,
    tmax: float | None = None,
    reject: Mapping[str, float] | None = None,
    spacing: str | float = "ico4",
    subjects_dir: SubjectsDir = None,
    radius: float = 0.02,
    links: Sequence[Sequence[str]] | ArrayLike | None = None,
    region_matrix: bool = False,
    group_by: str | None = None,
    levels: Sequence[str] | None = None,
    covariate: str | None = None,
    confounds: str | Sequence[str] | None = None,
    overwrite: bool = False,
    n_jobs: int | None = None,
    rng: Seed = 0,
    verbose: bool | str | int | None = None,
    **options: Unpack[AnalysisOptions],
) -> StudyRun:
    """Analyse every subject of a BIDS study, and then the group.

    The group gets its mean map of interaction, and the links that its subjects share. Both
    are tested for a contrast, between groups, or against a covariate.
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
    contrast_sessions, contrast_tasks : list of str | None
        Two labels, whose recordings are contrasted in each subject. All that differs
        between them counts as a difference, also the sensors' places or drowsiness.
    montage : str | path-like | None
        A standard montage or a file of positions. ``None`` takes the study's positions,
        and without them those of the 10-05 system.
    duration : float
        The length in seconds of epochs that are cut from raw data, unless ``tmax`` sets it.
    tmin, tmax : float | None
        The start and end of each epoch, in seconds from its event.
    reject : dict | None
        Peak-to-peak limits by channel type, as in :class:`mne.Epochs`.
    spacing : str | float
        The sources of :func:`make_template_forward`, for subjects with no forward solution.
    subjects_dir : path-like | None
        The FreeSurfer subjects. ``None`` takes the study's
        ``derivatives/freesurfer/subjects``, or else MNE's ``SUBJECTS_DIR``. If
        ``fsaverage`` is there with its three-layer model, it is the template.
    radius : float
        The reach of a cluster in metres, as in :func:`cluster_networks`.
    links : list | array | None
        Links chosen beforehand, to measure in place of the shared ones: pairs of atlas
        regions, or MNI positions in metres of shape (n_links, 2, 3).
    region_matrix : bool
        Whether to compute and compare the matrices of :func:`compute_source_coupling` too.
    group_by : str | None
        A column of ``participants.tsv`` that names two groups to compare.
    levels : list of str | None
        The two values of that column to compare, if it has more, or to set their order.
    covariate : str | None
        A column of numbers in ``participants.tsv``, to relate maps and links to.
    confounds : str | list of str | None
        Columns of ``participants.tsv`` to allow for in every comparison, such as
        ``['age', 'sex']``. Numbers count as such, and words as categories.
    overwrite : bool
        Whether to analyse finished subjects again although nothing has changed.
    {n_jobs}
    rng : None | int | instance of Generator | instance of RandomState
        The seed of each subject and of the group. Another seed counts as a change.
    {verbose}
    **options
        Passed on to the analysis, such as ``fmin``, ``fmax`` and ``contrast``. ``align``
        and ``clean`` are ``'auto'``. Here SPoC defaults to 8-13 Hz and 1000 permutations.

    Returns
    -------
    study : instance of StudyRun
        The subjects' files, the failures and the group results.

    Examples
    --------
    >>> quick = {"spacing": "ico2", "n_resamples": 19, "n_bootstraps": 0}
    >>> study = run_bids(bids_root, "results", subjects="01", **quick)
    >>> list(study.results), study.failed
    (['sub-01_task-rest'], {})
    """
    root, out = (Path(path).expanduser().resolve() for path in (root, out))
    check_jobs(n_jobs)
    check_type("region_matrix", region_matrix, bool, "True or False")
    analysis = complete_options(target, options)
    selection = {"subjects": subjects, "sessions": sessions, "tasks": tasks, "runs": runs}
    across = {"sessions": contrast_sessions, "tasks": contrast_tasks}
    _check_one_analysis(
        target,
        analysis.get("contrast"),
        across,
        [links, group_by, covariate, confounds, region_matrix or None],
    )
    compared = (group_by, covariate, analysis.get("contrast"), *across.values())
    if confounds is not None and all(x is None for x in compared):
        raise ValueError(
            "Confounds are allowed for in a comparison. Ask for one, with group_by, a "
            "covariate or a contrast."
        )
    units, notes = _find_recordings(root, raw, datatype, selection, across)
    anatomy, first = _find_anatomy(root, subjects_dir), units[0]
    recipe = Recipe(
        conditions=as_labels("conditions", conditions),
        target=target,
        montage=_find_montage(montage),
        duration=check_range("duration", duration, 1e-3),
        tmin=tmin,
        tmax=tmax,
        reject=check_reject(reject),
        spacing=spacing,
        subjects_dir=anatomy,
        bem=_find_bem(units, spacing, anatomy),
        seed=make_seed(rng),
        options=analysis,
        region_matrix=region_matrix,
    )
    people = {unit.subject for unit in units}
    question = Question(
        check_range("radius, in metres,", radius, 0.001, 0.1),
        check_links(links, first.forward, anatomy),
        read_factor(root, people, group_by, levels, covariate),
        read_confounds(root, people, as_labels("confounds", confounds)),
    )
    groups = form_groups(units)
    question.check(groups)
    check_destination(out, (root, first.root))

    describe_dataset(out, {first.dataset: first.root})
    source = "raw data" if first.is_raw else "clean epochs"
    logger.info(printable(f"Reading {source} from {first.root}"))
    study = StudyRun(out=out, notes=notes + question.left_out(units))
    runner = Runner(study, recipe, recipe.label(list(first.sides or ())), overwrite, n_jobs)
    runner.analyse(units)
    for name, members in groups.items():
        run_group(runner, question, name, members)
    if old := outdated(out, runner.label):
        study.notes.append(
            "Not replaced, and made by an earlier release's methods: "
            f"{list_names([path.name for path in old], 4)}."
        )
    study.failed = dict(sorted(study.failed.items()))
    return study


def _check_one_analysis(
    target: str | None,
    contrast: object,
    across: Mapping[str, Labels],
    of_links: list[object],
) -> None:
    if sum(x is not None for x in (target, contrast, *across.values())) > 1:
        raise ValueError(
            "A target, a contrast of events or with a baseline, contrast_sessions and "
            "contrast_tasks are different analyses. Ask for one at a time."
        )
    if target is not None and any(x is not None for x in of_links):
        raise ValueError(
            "A target asks for SPoC, which has no links to measure or compare. Leave out "
            "the target, or else links, region_matrix and what compares subjects."
        )


def _find_recordings(
    root: Path,
    raw: bool,
    datatype: str | None,
    selection: Mapping[str, Labels],
    across: Mapping[str, Labels],
) -> tuple[list[SubjectRecordings], list[str]]:
    """Return what is analysed together, and notes on what is left out."""
    check_option("datatype", datatype, (None, *DATATYPES))
    labels = {name: as_labels(name, value) for name, value in selection.items()}
    paired = {name: as_labels(name, x) for name, x in across.items() if x is not None}
    for name, pair in paired.items():
        if len(pair) != 2:
            raise ValueError(f"contrast_{name} must be two different labels, got {pair}.")
        if labels[name] and set(labels[name]) != set(pair):
            raise ValueError(f"contrast_{name} selects the {name}. Do not select others.")
    units = find_units(root, raw=raw, datatype=datatype, **labels | paired)
    if units[0].is_raw:
        import_extra("mne_bids", "bids", "Reading raw BIDS data")
        notes = passed_over(root)
    else:
        notes = _unprocessed(root, units, labels) if units[0].root != root else []
    for name, pair in paired.items():
        units, lacking = pair_units(units, name, pair)
        notes += lacking
    return units, notes


def _unprocessed(
    root: Path, units: list[SubjectRecordings], labels: dict[str, list[str]]
) -> list[str]:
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


def _find_anatomy(root: Path, subjects_dir: SubjectsDir) -> Path | None:
    if subjects_dir is not None:
        if not (path := Path(subjects_dir).expanduser().resolve()).is_dir():
            raise FileNotFoundError(f"There is no subjects_dir {path}. Check the name.")
        return path
    # The pipeline's default, seen from the data set and from its derivatives.
    places = [root / "derivatives/freesurfer/subjects"]
    places += [root.parent / "freesurfer/subjects"] * (root.parent.name == "derivatives")
    return next((place for place in places if place.is_dir()), None)


def _find_bem(
    units: list[SubjectRecordings], spacing: str | float, anatomy: Path | None
) -> Path | None:
    """Look for a real fsaverage here, as a worker may have other settings."""
    if all(unit.forward for unit in units):
        return None
    check_spacing(spacing)
    found = find_real_bem(anatomy) or find_real_bem()
    return found and found.absolute()


def _find_montage(montage: str | PathLike[str] | None) -> str | None:
    if montage is None:
        return None
    if (path := Path(montage).expanduser()).is_file():
        montage = path.resolve()  # workers have their own folder
    check_montage(os.fspath(montage))
    return os.fspath(montage)
