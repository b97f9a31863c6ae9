"""The group's step: the mean map, the shared links in each subject, and their tests."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import mne_connect_music as mcm

from .._words import one_line
from ..io.outputs import default_subjects_dir
from ..io.results import read_result
from .comparisons import PlannedComparison, Question
from .contents import collect, render
from .derivatives import Product, checksums
from .group_report import GroupReport
from .group_tables import Findings, measures_table, subjects_table
from .group_text import describe_data, describe_resampling
from .layout import SubjectRecordings
from .links import StudyLinks
from .names import make_label
from .regions import GroupRegions, file_ends, read_matrices, sum_up
from .runner import Runner
from .spoc_group import run_spoc_group
from .subject import MAP, Amount, SubjectOutcome

if TYPE_CHECKING:
    from ..connectivity.groups.compared import Compared
    from ..connectivity.localizers.map_result import InteractionMap

_N_RESAMPLES = 1000


def run_group(
    runner: Runner, question: Question, name: str, units: list[SubjectRecordings]
) -> None:
    """Do all that follows the subjects of one task and session."""
    if sum(unit.name in runner.products for unit in units) < 2:
        runner.study.notes.append(
            f"{name} has no group result, which needs 2 finished subjects."
        )
        return
    try:
        with default_subjects_dir(runner.recipe.subjects_dir):
            if runner.recipe.target is None:
                _GroupStage(runner, question, name, units).run()
            else:
                run_spoc_group(runner, name, units)
    except Exception as error:  # the subjects' results stand
        runner.fail(name, SubjectOutcome.failure(error))


class _GroupStage:
    def __init__(
        self, runner: Runner, question: Question, name: str, units: list[SubjectRecordings]
    ) -> None:
        self.runner, self.study, self.recipe = runner, runner.study, runner.recipe
        self.question, self.name, self.units = question, name, units
        self.finished = [unit for unit in units if unit.name in runner.products]
        self.stem = self.study.out / f"{name}_desc-{runner.label}"
        self.test = {"alpha": self.recipe.options["alpha"], "rng": self.recipe.seed}
        self.n_resamples = max(_N_RESAMPLES, round(10 / self.test["alpha"]))
        self.products = {x.subject: runner.products[x.name] for x in self.finished}
        self.sources: dict[str, str] = {}
        self.comparisons: dict[str, Compared] = {}

    def run(self) -> None:
        study, question, anatomy = self.study, self.question, self.recipe.subjects_dir
        earlier = set(study.failed)
        files = {subject: own.path() for subject, own in self.products.items()}
        # Clustering is quick, and shows too whether the anatomy has changed.
        group = mcm.cluster_networks(
            files,
            subjects_dir=anatomy,
            radius=question.radius,
            n_resamples=self.n_resamples,
            **self.test,
            verbose="warning",
        )
        self.sources |= checksums(files.values(), study.out, "")
        links = StudyLinks(group, question.links, files, anatomy)
        measured = {}
        if links.links:
            measured = self.runner.measure(self.name, self.finished, links)
        measures = {subject: read_result(x.path()) for subject, x in measured.items()}
        maps = {subject: read_result(x.path(MAP)) for subject, x in self.products.items()}
        mean = self._average(maps, needed=not measures)
        # Links that were chosen beforehand are the study's hypothesis, and go first.
        if links.chosen:
            self._compare_links(measures, measured, links)
        if mean is not None:
            tests = question.tests(maps, links.conditions, changes=True)
            self._compare("maps", tests, [x.path(MAP) for x in self.products.values()])
        if not links.chosen:
            self._compare_links(measures, measured, links)
        regions = (
            self._compare_regions(links.conditions) if self.recipe.region_matrix else None
        )

        names = {unit.name for unit in self.units}
        failed = sorted(x for x in study.failed if x in names or x not in earlier)
        notes = [f"Left out: {x} failed. {study.failed[x]}" for x in failed]
        findings = {subject: self._findings(subject, own) for subject, own in maps.items()}
        subjects = [unit.subject for unit in self.units]
        established = {
            x: own.sidecar()["HeldOut"]["established"] for x, own in measured.items()
        }
        amounts = {subject: own.amount for subject, own in findings.items()}
        data = describe_data(self.recipe, self.units[0].is_raw, amounts)
        lowered = describe_resampling(x.sidecar()["Notes"] for x in self.products.values())
        report = GroupReport(
            links,
            mean,
            regions,
            findings,
            subjects_table(subjects, findings, question),
            measures_table(subjects, measures, established, links, question),
            f"{data} {lowered}".strip(),
            [own.methods for own in measures.values()],
            self.comparisons,
            question.factor,
            study.notes + notes,
        )
        self._write(report, failed)

    def _average(
        self, maps: Mapping[str, InteractionMap], *, needed: bool
    ) -> InteractionMap | None:
        """Average the maps. If they cannot be morphed, the links may still answer."""
        try:
            return mcm.InteractionMap.average(maps, subjects_dir=self.recipe.subjects_dir)
        except (OSError, ValueError) as error:
            asked = self.question.factor or next(iter(maps.values())).conditions
            if needed and asked:
                self.runner.fail(f"{self.name} maps", SubjectOutcome.failure(error))
            else:
                self.study.notes.append(f"{self.name} has no mean map. {one_line(error)}")
            return None

    def _write(self, report: GroupReport, failed: list[str]) -> None:
        study, name, anatomy = self.study, self.name, self.recipe.subjects_dir
        parameters = self.test | {
            "radius": self.question.radius,
            "subjects_dir": anatomy,
            "links": self.question.links,
            "participants": report.factor and vars(report.factor),
            "confounds": self.question.confounds.columns,
            "failed": failed,
        }
        product, finding = Product(self.stem, self.sources, parameters), report.finding
        said = [product.sidecar().get(key) for key in ("Notes", "Finding")]
        if said != [report.notes, finding] or self._is_stale(product, report.links.group):
            title = f"Group, {name}"
            write = partial(report.write, title=title)
            files = collect(write, title, anatomy, report.meanings)
            product.write(files, report.notes, Finding=finding)
        study.findings[name], study.methods[name] = "\n".join(finding), report.methods
        study.groups[name] = report.links.group
        study.reports[name] = product.path("report.html")
        study.subjects[name], study.measures[name] = report.subjects, report.measures.table
        if report.mean is not None:
            study.maps[name] = report.mean

    def _findings(self, subject: str, interaction: InteractionMap) -> Findings:
        product = self.products[subject]
        return Findings.of(
            read_result(product.path()),
            interaction,
            Amount(**product.sidecar()["Data"]),
            product.path("report.html").relative_to(self.study.out),
        )

    def _compare_links(
        self, measures: Mapping[str, Any], files: Mapping[str, Product], links: StudyLinks
    ) -> None:
        if not measures:
            return
        # Each subject's ends differ a little, so they are named as the group's.
        nodes = [end.partition(", MNI")[0] for ends in links.ends for end in ends]
        self._compare(
            "",
            self.question.tests(measures, links.conditions),
            [x.path() for x in files.values()],
            nodes=nodes,
            pairs=np.arange(len(nodes)).reshape(-1, 2),
        )

    def _compare_regions(self, conditions: list[str]) -> GroupRegions:
        matrices = {x: read_matrices(own, conditions) for x, own in self.products.items()}
        ends = file_ends(conditions).values()
        files = [own.path(f"{end}.nc") for own in self.products.values() for end in ends]
        given = matrices if conditions else {x: own[""] for x, own in matrices.items()}
        self._compare("regions", self.question.tests(given, conditions), files)
        return sum_up(matrices)

    def _compare(
        self,
        kind: str,
        tests: Iterable[PlannedComparison],
        files: list[Path],
        **changes: Any,
    ) -> None:
        """Run the tests of one kind of measure, and write each with a report of its own."""
        anatomy = self.recipe.subjects_dir
        self.sources |= (sources := checksums(files, self.study.out, ""))
        for test in tests:
            words = f"{kind} {test.words}".strip()
            name = f"{self.name} {words}"
            try:
                comparison = mcm.compare_groups(
                    **test.arguments,
                    **self.test,
                    n_resamples=5 * self.n_resamples,
                    subjects_dir=anatomy,
                    verbose="warning",
                )
            except ValueError as error:  # too few subjects are left
                self.runner.fail(name, SubjectOutcome.failure(error))
                continue
            self.comparisons[words] = comparison = replace(comparison, **changes)
            stem = self.stem.with_name(self.stem.name + make_label([words.capitalize()]))
            used = {key: comparison.parameters[key] for key in ("names", "confounds")}
            product = Product(stem, sources, self.test | used)
            if self._is_stale(product, comparison):
                product.write(render(SubjectOutcome(comparison), name, anatomy), [])
            self.study.comparisons[name] = comparison
            self.study.reports[name] = product.path("report.html")

    def _is_stale(self, product: Product, result: object) -> bool:
        current = not self.runner.overwrite and product.is_current()
        return not current or read_result(product.path()) != result
