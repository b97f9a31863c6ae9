"""The group's step: cluster the subjects' links, measure them in each, and compare."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

import mne_connect_music as mcm

from .._checks import list_names
from ..io.results import read_result
from .contents import collect, render
from .derivatives import Product, checksums
from .group_report import GroupReport
from .group_tables import Findings, measures_table, subjects_table
from .layout import SubjectRecordings
from .links import NamedLinks, StudyLinks
from .names import make_label
from .participants import Factor
from .runner import Runner
from .subject import Amount, SubjectOutcome

if TYPE_CHECKING:
    from ..connectivity.groups.comparison import GroupComparison
    from ..connectivity.links.result import LinkMeasures


_N_RESAMPLES = 1000


@dataclass(frozen=True)
class Question:
    """What is asked of every group. ``links`` are chosen beforehand, if at all."""

    radius: float
    links: NamedLinks | None
    factor: Factor | None

    def check(self, groups: Mapping[str, list[SubjectRecordings]]) -> None:
        """Refuse what any of the groups is too small for."""
        for name, units in groups.items():
            if self.factor is not None:
                self.factor.check(name, [unit.subject for unit in units])
            if self.links is not None and len(units) < 2:
                raise ValueError(
                    f"{name} has only one subject, {units[0].subject}, and links are "
                    "measured over a group. Select more subjects, or other tasks."
                )

    def left_out(self, units: list[SubjectRecordings]) -> list[str]:
        """Name the subjects who are analysed and not compared."""
        if self.factor is None:
            return []
        others = sorted({unit.subject for unit in units} - set(self.factor.values))
        lack = "another or no" if self.factor.levels else "no"
        note = (
            f"Not compared, having {lack} {self.factor.column}: {list_names(others, 20)}."
        )
        return [note] * bool(others)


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
        _Group(runner, question, name, units).run()
    except Exception as error:  # the subjects' results stand
        runner.fail(name, SubjectOutcome.failure(error))


class _Group:
    def __init__(
        self, runner: Runner, question: Question, name: str, units: list[SubjectRecordings]
    ) -> None:
        self.runner, self.study, self.recipe = runner, runner.study, runner.recipe
        self.question, self.name, self.units = question, name, units
        self.finished = [unit for unit in units if unit.name in runner.products]
        self.stem = self.study.out / f"{name}_desc-{runner.label}"
        self.test = {"alpha": self.recipe.options["alpha"], "rng": self.recipe.seed}
        self.n_resamples = max(_N_RESAMPLES, round(10 / self.test["alpha"]))

    def run(self) -> None:
        study, anatomy, factor = self.study, self.recipe.subjects_dir, self.question.factor
        files = {unit.subject: study.results[unit.name] for unit in self.finished}
        # Clustering is quick, and shows too whether the anatomy has changed.
        group = mcm.cluster_networks(
            files,
            subjects_dir=anatomy,
            radius=self.question.radius,
            n_resamples=self.n_resamples,
            **self.test,
            verbose="warning",
        )
        links = StudyLinks(group, self.question.links, files, anatomy)
        earlier, products = set(study.failed), {}
        if links.links:
            products = self.runner.measure(self.name, self.finished, links)
        elif factor is not None:
            study.notes.append(
                f"{self.name} has no shared link, so none was compared by {factor.column}. "
                "Links can also be chosen beforehand (links=, or --link)."
            )
        measures = {subject: read_result(x.path()) for subject, x in products.items()}
        established = {
            x: own.sidecar()["HeldOut"]["established"] for x, own in products.items()
        }
        measured = checksums([x.path() for x in products.values()], study.out, "")
        comparisons = self._compare(measures, links, measured)

        names = {unit.name for unit in self.units}
        failed = sorted(x for x in study.failed if x in names or x not in earlier)
        notes = [f"Subjects: {', '.join(files)}.", *study.notes]
        notes += [f"Left out: {x} failed. {study.failed[x]}" for x in failed]
        findings = {unit.subject: self._findings(unit) for unit in self.finished}
        subjects = [unit.subject for unit in self.units]
        report = GroupReport(
            links,
            findings,
            subjects_table(subjects, findings, factor),
            measures_table(subjects, measures, established, links, factor),
            [own.methods for own in measures.values()][:1],
            comparisons,
            factor,
            notes,
        )
        self._write(report, checksums(files.values(), study.out, "") | measured, failed)

    def _write(
        self, report: GroupReport, sources: dict[str, str], failed: list[str]
    ) -> None:
        study, name, anatomy = self.study, self.name, self.recipe.subjects_dir
        parameters = self.test | {
            "radius": self.question.radius,
            "subjects_dir": anatomy,
            "links": self.question.links,
            "participants": report.factor and vars(report.factor),
            "failed": failed,
        }
        product = Product(self.stem, sources, parameters)
        noted = product.sidecar().get("Notes") == report.notes
        if not noted or self._is_stale(product, report.links.group):
            title = f"Group, {name}"
            write = partial(report.write, title=title)
            files = collect(write, title, anatomy, report.measures.meanings)
            product.write(files, report.notes)
        study.groups[name], study.reports[name] = (
            report.links.group,
            product.path("report.html"),
        )
        study.subjects[name], study.measures[name] = report.subjects, report.measures.table

    def _findings(self, unit: SubjectRecordings) -> Findings:
        product = self.runner.products[unit.name]
        return Findings.of(
            read_result(product.path()),
            Amount(**product.sidecar()["Data"]),
            product.path("report.html").relative_to(self.study.out),
            self.recipe.subjects_dir,
        )

    def _compare(
        self,
        measures: Mapping[str, LinkMeasures],
        links: StudyLinks,
        sources: dict[str, str],
    ) -> dict[str, GroupComparison]:
        done, factor = {}, self.question.factor
        for words, test in _comparisons(measures, links.conditions, factor):
            name = f"{self.name} {words}"
            try:
                comparison = test(
                    **self.test, n_resamples=5 * self.n_resamples, verbose="warning"
                )
            except ValueError as error:  # too few subjects are left
                self.runner.fail(name, SubjectOutcome.failure(error))
                continue
            # Each subject's ends differ a little, so they are named as the group's.
            nodes = [end.partition(", MNI")[0] for ends in links.ends for end in ends]
            pairs = np.arange(len(nodes)).reshape(-1, 2)
            done[words] = comparison = replace(comparison, nodes=nodes, pairs=pairs)
            stem = self.stem.with_name(self.stem.name + make_label([words.capitalize()]))
            product = Product(
                stem, sources, self.test | {"names": comparison.parameters["names"]}
            )
            if self._is_stale(product, comparison):
                product.write(render(SubjectOutcome(comparison), name, None), [])
            self.study.comparisons[name] = comparison
            self.study.reports[name] = product.path("report.html")
        return done

    def _is_stale(self, product: Product, result: object) -> bool:
        current = not self.runner.overwrite and product.is_current()
        return not current or read_result(product.path()) != result


def _comparisons(
    measures: Mapping[str, LinkMeasures], conditions: list[str], factor: Factor | None
) -> Iterator[tuple[str, partial[GroupComparison]]]:
    """Yield each test in words, and as a call. A contrast's sides are tested apart."""
    if not measures:
        return
    sides = {"": measures}
    if conditions:
        sides = {
            x: {subject: own[x] for subject, own in measures.items()} for x in conditions
        }
        yield (
            "paired",
            partial(mcm.compare_groups, *sides.values(), paired=True, names=conditions),
        )
    if factor is None:
        return
    for side, own in sides.items():
        words = f"by {factor.column}{f' in {side}' * bool(side)}"
        if factor.levels:
            groups = [
                {x: own[x] for x in own if factor.values.get(x) == level}
                for level in factor.levels
            ]
            yield words, partial(mcm.compare_groups, *groups, names=factor.levels)
        else:
            known = {x: own[x] for x in own if x in factor.values}
            yield (
                words,
                partial(
                    mcm.compare_groups,
                    known,
                    covariate=factor.values,
                    names=[factor.column],
                ),
            )
