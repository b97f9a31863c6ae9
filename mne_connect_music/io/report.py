"""Sections of MNE's HTML report."""

import html
from collections.abc import Iterable

import matplotlib.pyplot as plt
import mne
from matplotlib.figure import Figure


def add_section(
    report: mne.Report, title: str, summary: str, figures: Iterable[tuple[str, Figure]]
) -> None:
    """Add HTML text and figures under one heading, and close the figures."""
    # MNE's templates insert titles as they are, and these can come from users' files.
    section = html.escape(title)
    report.add_html(summary, title="Summary", section=section)
    for name, figure in figures:
        try:
            report.add_figure(figure, title=html.escape(name), section=section)
        finally:
            plt.close(figure)
