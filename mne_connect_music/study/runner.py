"""Share subjects out to workers, skip the finished, and write what comes back."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import matplotlib
from mne.utils import logger

from .._parallel import map_jobs
from .._system import printable
from ..io.outputs import default_subjects_dir
from .contents import collect, render, spoc_methods
from .derivatives import Product, checksums
from .layout import SubjectRecordings
from .links import HeldOutLinks, StudyLinks
from .recipe import Recipe
from .study_run import StudyRun
from .subject import SubjectOutcome, analyse, measure


class _Job(NamedTuple):
    """A unit to analyse, or to measure the ``held_out`` links in."""

    name: str
    unit: SubjectRecordings
    product: Product
    held_out: HeldOutLinks | None = None


@dataclass
class Runner:
    """One call's work on subjects. ``products`` has the files of each finished one."""

    study: StudyRun
    recipe: Recipe
    label: str
    overwrite: bool
    n_jobs: int | None
    products: dict[str, Product] = field(default_factory=dict)

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The options, as sidecars hold them."""
        return self.recipe.parameters()

    def analyse(self, units: list[SubjectRecordings]) -> None:
        """Analyse each unit whose files are missing or out of date."""
        study, pending = self.study, []
        for unit in units:
            try:
                sources = checksums(unit.inputs(), unit.root, unit.dataset)
            except OSError as error:
                self.fail(unit.name, SubjectOutcome.failure(error))
                continue
            stem = study.out / unit.folder / f"{unit.name}_desc-{self.label}"
            job = _Job(unit.name, unit, Product(stem, sources, self.parameters))
            if self.overwrite or not job.product.is_current():
                pending.append(job)
            else:
                study.skipped.append(unit.name)
                self._finish(job, "skipped, up to date")
        if pending:
            logger.info(f"{len(pending)} to analyse")
        for job, outcome in self._run(pending):
            self._finish(job, repr(outcome.result).splitlines()[0])
            for note in outcome.notes:
                if note.startswith("Warning"):
                    logger.info(printable(f"  {note}"))
        study.results = dict(sorted(study.results.items()))

    def measure(
        self, group: str, units: list[SubjectRecordings], links: StudyLinks
    ) -> dict[str, Product]:
        """Measure the links in each subject unless that is done, and return the files."""
        parameters = self.parameters | {"links": links.links}
        shared = {}
        if not links.chosen:  # then the other subjects' results are inputs too
            shared = checksums(links.files.values(), self.study.out, "")
            parameters["radius"] = links.group.parameters["radius"]
        done, pending = {}, []
        for unit in units:
            stem = self.study.out / "measures" / f"{group}_desc-{self.label}_{unit.subject}"
            sources = self.products[unit.name].sources | shared
            product = Product(stem, sources, parameters, "measures")
            if self.overwrite or not product.is_current():
                name = f"Measuring {unit.name}"
                pending.append(_Job(name, unit, product, links.hold_out(unit.subject)))
            else:
                done[unit.subject] = product
        if pending:
            logger.info(f"{group}: measuring the links in {len(pending)} subjects")
        done |= {job.unit.subject: job.product for job, _ in self._run(pending)}
        return dict(sorted(done.items()))

    def fail(self, name: str, outcome: SubjectOutcome) -> None:
        """Note a failure, which stops nothing else."""
        self.study.failed[name] = str(outcome.error)
        logger.warning(printable(f"{name} failed: {outcome.error}"))
        logger.debug(printable(outcome.details))

    def _run(self, jobs: list[_Job]) -> Iterator[tuple[_Job, SubjectOutcome]]:
        """Write each result as it arrives, so a stopped worker leaves nothing behind."""
        work = partial(_work, self.recipe, os.getpid())
        with closing(map_jobs(work, jobs, n_jobs=self.n_jobs)) as outcomes:
            for index, outcome in outcomes:
                job = jobs[index]
                if isinstance(outcome, Exception):
                    outcome = SubjectOutcome.failure(outcome)
                if outcome.error is None:
                    try:
                        files = outcome.files or _files(self.recipe, job, outcome)
                        job.product.write(
                            files, outcome.notes, **_sidecar(self.recipe, job, outcome)
                        )
                    except Exception as error:  # the others may still be written
                        outcome = SubjectOutcome.failure(error)
                if outcome.error is None:
                    yield job, outcome
                else:
                    self.fail(job.name, outcome)

    def _finish(self, job: _Job, message: str) -> None:
        self.products[job.name] = job.product
        self.study.results[job.name] = job.product.path()
        self.study.reports[job.name] = job.product.path("report.html")
        logger.info(printable(f"{job.name}: {message}"))


def _work(recipe: Recipe, caller: int, job: _Job, n_jobs: int | None) -> SubjectOutcome:
    if job.held_out is None:
        outcome = SubjectOutcome.of(partial(analyse, recipe, job.unit, n_jobs))
    else:
        outcome = SubjectOutcome.of(partial(measure, recipe, job.unit, job.held_out.links))
    # The caller's process may have windows, which only its main thread can draw.
    if outcome.error is None and os.getpid() != caller:
        try:
            matplotlib.use("Agg")
            outcome.files = _files(recipe, job, outcome)
        except Exception as error:  # one subject's failure must not stop the others
            return SubjectOutcome.failure(error)
    return outcome


def _sidecar(recipe: Recipe, job: _Job, outcome: SubjectOutcome) -> dict[str, object]:
    """Give what a sidecar says beside the notes: the data, their treatment, the links."""
    quality = getattr(outcome.result, "quality", None)
    entries = {
        "Data": outcome.amount and outcome.amount._asdict(),
        "Quality": quality and quality.notes,
        "Networks": getattr(outcome.result, "networks", None),
        "HeldOut": job.held_out and job.held_out._asdict(),
    }
    if recipe.target is not None:
        with default_subjects_dir(recipe.subjects_dir):
            entries["Methods"] = spoc_methods(outcome)
    return {key: value for key, value in entries.items() if value is not None}


def _files(recipe: Recipe, job: _Job, outcome: SubjectOutcome) -> dict[str, bytes]:
    if job.held_out is None or (result := outcome.result) is None:
        return render(outcome, job.name, recipe.subjects_dir)
    return collect(lambda stem: result.save(f"{stem}_measures.h5"), job.name, None)
