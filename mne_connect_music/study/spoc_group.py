"""The group's step for a target: in how many subjects power follows it, and where."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from .._references import complete_methods, paragraphs
from ..io.report import as_html, figure_html, finding_html, methods_html
from ..io.results import read_result
from ..io.tables import write_table
from ..power.spoc_group import combine_spoc
from ..wording.merging import join_methods
from .contents import collect
from .derivatives import Product, checksums
from .group_report import save_report, subjects_html
from .group_text import describe_data, own_step
from .layout import SubjectRecordings
from .runner import Runner
from .subject import Amount


def run_spoc_group(runner: Runner, name: str, units: list[SubjectRecordings]) -> None:
    """Combine the finished subjects of one task and session, and write their report."""
    study = runner.study
    products = {
        x.subject: runner.products[x.name] for x in units if x.name in runner.products
    }
    results = {subject: read_result(own.path()) for subject, own in products.items()}
    tables = {subject: own.path("sources.tsv") for subject, own in products.items()}
    # Intracranial data without a forward solution have no sources.
    heads = {x: pd.read_csv(path, sep="\t") for x, path in tables.items() if path.is_file()}
    group = combine_spoc(results, heads)
    content, table = group.content(), group.to_data_frame()

    sidecars = {subject: own.sidecar() for subject, own in products.items()}
    amounts = {subject: Amount(**own["Data"]) for subject, own in sidecars.items()}
    steps = join_methods(
        describe_data(runner.recipe, units[0].is_raw, amounts),
        [own["Methods"] for own in sidecars.values()],
        [own_step(group)],
    )
    methods = complete_methods(paragraphs(*steps), group.versions, runner.recipe.seed)
    failed = [x.name for x in units if x.name in study.failed]
    notes = study.notes + [f"Left out: {x} failed. {study.failed[x]}" for x in failed]
    title, subjects = f"Group, {name}", table.rename(columns={"subject": "participant_id"})

    def write(stem: Path) -> None:
        group.save(stem.with_suffix(".h5"))
        write_table(subjects, f"{stem}_subjects.tsv")
        reports = {
            x: own.path("report.html").relative_to(study.out) for x, own in products.items()
        }
        figures = [figure_html(*titled) for titled in content.figures]
        sections = {
            "Finding": [finding_html(content.finding), *figures, as_html(notes)],
            "Subjects": [subjects_html(_in_words(table), reports)],
            "Methods": [methods_html(methods)],
        }
        save_report(sections, title, stem)

    sources = checksums([own.path() for own in products.values()], study.out, "")
    product = Product(study.out / f"{name}_desc-{runner.label}", sources, {"notes": notes})
    if runner.overwrite or not product.is_current():
        files = collect(write, title, runner.recipe.subjects_dir)
        product.write(files, notes, Finding=list(content.finding))
    study.findings[name], study.methods[name] = repr(group), methods
    study.groups[name], study.subjects[name] = group, subjects
    study.reports[name] = product.path("report.html")


def _in_words(table: pd.DataFrame) -> dict[str, dict[str, str]]:
    return {
        row["subject"]: {
            "Epochs": f"{row['n_epochs']}",
            "Held-out r": f"{row['correlation']:.2f}",
            "p": "not tested" if pd.isna(row["p_value"]) else f"{row['p_value']:.2g}",
            "Peak": "n/a" if pd.isna(row["region"]) else row["region"],
        }
        for row in table.to_dict("records")
    }
