"""Analysing one subject, and measuring links in it. This runs on the workers."""

from __future__ import annotations

import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mne
import numpy as np

import mne_connect_music as mcm

from .._result import Result
from .._words import one_line
from ..adapters.head.grid import SourceGrid
from ..adapters.sensors.channels import choose_channels
from ..connectivity.networks.preflight import check_networks
from ..io.montages import match_forward
from ..io.outputs import default_subjects_dir
from ..template.conductor import REAL_SUBJECT
from ..template.forward import check_template
from ..template.scalp import mni_to_head
from .layout import SubjectRecordings
from .links import NamedLinks
from .recipe import Recipe, shared_options
from .trials import SubjectEpochs, read_trials, seconds

MAP = "map.h5"


class Amount(NamedTuple):
    """How much of a subject's recordings went into the analysis."""

    n_epochs: int
    seconds_kept: float
    seconds_recorded: float


@dataclass
class SubjectOutcome:
    """A subject's result, or why there is none. SPoC adds ``maps`` of its patterns.

    ``interaction`` is the map beside a subject's networks, and ``matrices`` are its region
    matrices by condition.
    """

    result: Result | None = None
    notes: list[str] = field(default_factory=list)
    amount: Amount | None = None
    maps: tuple[SourceGrid, np.ndarray] | None = None
    interaction: Result | None = None
    matrices: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None
    details: str = ""

    @classmethod
    def failure(cls, error: BaseException) -> SubjectOutcome:
        """Keep an error as text, which any back end can send."""
        text = one_line(error)
        if not isinstance(error, ValueError | OSError) or not text:
            text = f"{type(error).__name__}: {text}"
        return cls(error=text, details="".join(traceback.format_exception(error)))

    @classmethod
    def of(cls, work: Callable[[], SubjectOutcome]) -> SubjectOutcome:
        """Do the work. Warnings become notes, and an error becomes the outcome."""
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("ignore")
            for category in (RuntimeWarning, UserWarning):
                warnings.simplefilter("always", category)
            try:
                outcome = work()
            except Exception as error:  # one subject's failure must not stop the others
                return cls.failure(error)
        said = [f"Warning: {one_line(item.message)}" for item in caught]
        outcome.notes = list(dict.fromkeys(outcome.notes + said))
        return outcome


def analyse(recipe: Recipe, unit: SubjectRecordings, n_jobs: int | None) -> SubjectOutcome:
    """Find the subject's networks, or run SPoC. All that can fail early does."""
    trials = read_trials(recipe, unit)
    epochs, sides = trials.sides[0], trials.sides
    amount = Amount(sum(map(len, sides)), sum(map(seconds, sides)), trials.seconds_recorded)
    outcome = SubjectOutcome(notes=trials.notes, amount=amount)
    options = _options(recipe, unit, trials) | {"n_jobs": n_jobs}
    if recipe.target is not None and unit.forward is None and unit.datatype == "ieeg":
        outcome.result = mcm.apply_spoc(epochs, recipe.target, **options)
        return outcome
    make_head = _prepare_head(recipe, unit, trials)
    if recipe.target is None:
        check_networks(epochs, **options)
        from ..connectivity.signals.conditions import (
            matrices_by_condition,  # slow to import
        )

        forward = make_head()
        with default_subjects_dir(recipe.subjects_dir):
            if recipe.region_matrix:  # first, as it fails on a head without an atlas
                outcome.matrices = matrices_by_condition(epochs, forward, options)
            net = mcm.find_networks(epochs, forward, **options)
        outcome.result, outcome.interaction = net, net.interaction_map
        return outcome
    outcome.result = spoc = mcm.apply_spoc(epochs, recipe.target, **options)
    stc = spoc.localize(forward := make_head(), np.arange(len(spoc.patterns)))
    outcome.maps = SourceGrid.from_forward(forward), stc.data
    return outcome


def measure(recipe: Recipe, unit: SubjectRecordings, links: NamedLinks) -> SubjectOutcome:
    """Measure links in the same epochs, head and band as ``analyse`` takes."""
    trials = read_trials(recipe, unit)
    options = _options(recipe, unit, trials)
    forward = _prepare_head(recipe, unit, trials)()
    # A source space of no MRI lies where the template's head would, as in the clusters.
    headless = SourceGrid.from_forward(forward).subject is None and np.ndim(links) == 3
    with default_subjects_dir(recipe.subjects_dir):
        measures = mcm.measure_links(
            trials.sides[0],
            forward,
            mne.transforms.apply_trans(mni_to_head(), links) if headless else links,
            contrast=options["contrast"],
            conditions=[] if options["contrast"] is None else None,
            coord_frame="head" if headless else "mni",
            n_resamples=max(options["n_resamples"], 1000),
            **{name: options[name] for name in ("fmin", "fmax", "alpha", "reg", "rng")},
            **shared_options(options),
        )
    return SubjectOutcome(measures, trials.notes)


def _options(
    recipe: Recipe, unit: SubjectRecordings, trials: SubjectEpochs
) -> dict[str, Any]:
    options = recipe.options | {"rng": recipe.seed}
    if unit.sides:
        options["contrast"] = trials.sides[1]
    if unit.covariance is not None and "noise_cov" not in options:
        options["noise_cov"] = mne.read_cov(unit.covariance)
        trials.notes.append(f"Noise covariance: {unit.covariance.name}.")
    return options


def _prepare_head(
    recipe: Recipe, unit: SubjectRecordings, trials: SubjectEpochs
) -> Callable[[], mne.Forward]:
    """Check that the sensors fit the head, and return what builds it, which is slow."""
    info, anatomy = trials.sides[0].info, recipe.subjects_dir
    if unit.forward is not None:
        forward = mne.read_forward_solution(unit.forward)
        for side in trials.sides:
            trials.notes += match_forward(side, forward)
        choose_channels(info, forward=forward)
        trials.notes.append(f"Forward solution: {unit.forward.name}.")
        return lambda: forward
    # Given a folder with no whole fsaverage, the template would be written into it.
    folder = recipe.bem and recipe.bem.parents[2]
    whole = (
        folder and folder == anatomy and (folder / REAL_SUBJECT / "surf/lh.white").exists()
    )
    head = {"spacing": recipe.spacing, "subjects_dir": anatomy if whole else None}

    def call(function: Callable[..., Any]) -> Any:
        with default_subjects_dir(folder):
            return function(info, **head)

    trials.notes += call(check_template)
    return lambda: call(mcm.make_template_forward)
