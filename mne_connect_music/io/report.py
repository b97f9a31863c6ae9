"""A result as HTML: in a notebook, and in MNE's report."""

from __future__ import annotations

import base64
import html
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

import mne

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_COLUMNS = 9  # more would not fit beside the report's table of contents
_FIRST_ROWS, _MOST_ROWS = 12, 100
_DPI = 110


@dataclass(frozen=True)
class Content:
    """What a result has to show. Texts are plain, and figures are drawn when asked for."""

    finding: Sequence[str]
    table: DataFrame | None
    quality: Sequence[str]
    quality_figures: Iterator[tuple[str, Figure]]
    evidence: Sequence[str]
    figures: Iterator[tuple[str, Figure]]
    tables: Mapping[str, DataFrame]
    parameters: Mapping[str, object]
    methods: str


def add_content(
    report: mne.Report, content: Content, section: str | None, preface: Iterable[str] = ()
) -> None:
    """Add the finding, the data's quality, the evidence, details and the methods.

    ``preface`` holds plain sentences about the input. Each figure is closed once drawn.
    """
    figures = [figure_html(*titled) for titled in content.figures]
    quality = [figure_html(*titled) for titled in content.quality_figures]
    parts = {
        "Finding": [
            finding_html(content.finding),
            *figures[:1],
            short_table(content.table),
        ],
        "Data and their quality": [as_html([*preface, *content.quality]), *quality],
        "Evidence": [as_html(content.evidence), *figures[1:]],
        "Details": [*_details(content)],
        "Methods": [methods_html(content.methods)],
    }
    for title, pieces in parts.items():
        if text := "".join(pieces):
            # MNE escapes titles itself, and takes the text as it is.
            report.add_html(
                text, title=title, section=section, tags=title.split()[0].lower()
            )


def finding_html(lines: Sequence[str]) -> str:
    """Show a headline above its lines."""
    headline, *rest = lines
    return f'<p class="fs-5 fw-semibold mb-2">{html.escape(headline)}</p>{as_html(rest)}'


def as_html(lines: Iterable[str]) -> str:
    """Turn plain lines into paragraphs, and runs of indented ones into a list."""
    pieces = []
    for indented, run in groupby(filter(None, lines), lambda line: line.startswith(" ")):
        texts = [html.escape(line.strip(), quote=True) for line in run]
        if indented:
            pieces.append(f'<ul class="mb-2"><li>{"</li><li>".join(texts)}</li></ul>')
        else:
            pieces += [f'<p class="mb-2">{text}</p>' for text in texts]
    return "".join(pieces)


def short_table(table: DataFrame | None, n_rows: int = _FIRST_ROWS) -> str:
    """Show a table's first rows, with the columns that do not fit set below the others.

    A table whose ``attrs`` have ``'row_colors'`` is a figure's key, and is shown in full.
    """
    if table is None or table.empty:
        return ""
    colors = table.attrs.get("row_colors", [])
    n_rows = max(n_rows, len(colors))
    shown, pieces = table.head(n_rows), []
    n_blocks = -(-shown.shape[1] // _MOST_COLUMNS)
    width = -(-shown.shape[1] // n_blocks)
    for start in range(0, shown.shape[1], width):
        block = shown.iloc[:, start : start + width].to_html(
            index=n_blocks > 1,
            border=0,
            classes="table small",
            justify="left",
            na_rep="n/a",
            float_format="{:.3g}".format,
        )
        for color in colors:  # the header's row has a style already
            block = block.replace("<tr>", f'<tr style="border-left: 6px solid {color}">', 1)
        pieces.append(f'<div style="overflow-x: auto">{block}</div>')
    if len(table) > n_rows:
        pieces.append(as_html([f"These are the first {n_rows} of {len(table)} rows."]))
    return "".join(pieces)


def figure_html(title: str, figure: Figure) -> str:
    """Draw a figure once, where ``savefig`` would twice. Its label is its caption."""
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    plt.close(figure)
    figure.set_dpi(_DPI)
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    image.convert("RGB").save(file, "png", compress_level=3)
    name, caption = html.escape(title), html.escape(figure.get_label())
    return (
        f'<figure class="my-2"><img class="img-fluid" alt="{name}" src="data:image/png;'
        f'base64,{base64.b64encode(file.getvalue()).decode()}">'
        f'<figcaption class="figure-caption"><b>{name}.</b> {caption}</figcaption></figure>'
    )


def _details(content: Content) -> Iterator[str]:
    options = [
        f"  {name}: {text if len(text) < 500 else text[:500] + ' ...'}"
        for name, text in zip(
            content.parameters, map(str, content.parameters.values()), strict=True
        )
    ]
    folded = {
        f"Table{' of ' * bool(suffix)}{suffix.replace('_', ' ').strip()}": short_table(
            table, _MOST_ROWS
        )
        for suffix, table in content.tables.items()
    }
    for title, text in (folded | {"Options": as_html(options)}).items():
        if text:
            yield f"<details><summary>{html.escape(title)}</summary>{text}</details>"


def methods_html(text: str) -> str:
    """Show the paragraphs, and the references with links."""
    paragraph, _, references = text.rpartition("\n\nReferences\n")
    listed = as_html(f" {line}" for line in references.splitlines())
    linked = re.sub(r"https://doi\.org/[^\s<]+", r'<a href="\g<0>">\g<0></a>', listed)
    return f"{as_html(paragraph.splitlines())}<h6>References</h6>{linked}"
