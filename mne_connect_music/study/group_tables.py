"""The group's two tables with a row for each subject: the findings, and the links."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..adapters.head.places import places
from .comparisons import Question
from .links import StudyLinks
from .subject import Amount

if TYPE_CHECKING:
    from ..connectivity.links.result import LinkMeasures
    from ..connectivity.localizers.map_result import InteractionMap
    from ..connectivity.networks.result import Networks
    from ..quality.inspection import Quality

_MEASURES = {
    "strength": "the corrected imaginary coherency without its bias, from 0 to 1",
    "strength_low": "the lower end of the strength's confidence interval",
    "strength_high": "the upper end of the strength's confidence interval",
    "lagged_coherence": "the strength squared and not cut off at 0, to average or model",
    "p_value": "against no lagged coupling in this subject, corrected over the links",
}


SUBJECT_MEANINGS = {
    "p_value": "For any interaction in this subject, or for any difference in a contrast.",
    "total": "The global interaction measure without its bias, or its difference.",
    "stronger_in": "The condition with the larger total. That is no test.",
    "peak": "Where the map of interaction, or the size of its difference, is highest.",
    "networks": "The sources of each set of connected links, with ; between the sets.",
    "n_links": "The subject's links. In a contrast, those that differ.",
    "n_pooled_links": "The links of both conditions together, whether or not they differ.",
    "n_firm_links": "The links that came back in nearly all bootstrap samples.",
    "mean_weight": "The epochs' mean weight, which cleaning lowers for loud ones.",
}


@dataclass(frozen=True)
class Findings:
    """What the group's report takes from one subject's result, which is much larger."""

    row: dict[str, object]
    report: Path
    methods: str
    amount: Amount
    interacts: bool

    @classmethod
    def of(
        cls, net: Networks, interaction: InteractionMap, amount: Amount, report: Path
    ) -> Findings:
        """Sum a result up."""
        quality = net.quality
        assert quality is not None
        names = [place.name for place in places(net.sources.grid, net.sources.indices)]
        links = [
            f"{names[i]} - {names[j]}{' (local)' * (kind == 'local')}"
            + " (tentative)" * (not firm)
            for (i, j), kind, firm in zip(net.pairs, net.kinds, net.firm, strict=True)
        ]
        interacts = net.p_value <= net.parameters["alpha"]
        delays = quality.delays
        span = np.ptp(delays.delays) if delays and delays.detected else np.nan
        kinds = Counter(quality.pattern_kinds)
        row = {
            "n_epochs": amount.n_epochs,
            "kept_s": amount.seconds_kept,
            "recorded_s": amount.seconds_recorded,
            "n_channels": len(net.parameters["picks"]),
            "channels_left_out": ", ".join(quality.left_out) or None,
            "patterns_removed": ", ".join(f"{n} {kind}" for kind, n in kinds.items())
            or None,
            "mean_weight": quality.weights.mean() if len(quality.weights) else np.nan,
            "delays": _delays(quality),
            "delay_span_ms": 1e3 * span,
            "freq_hz": net.freq,
            "p_value": net.p_value,
            "n_links": len(links),
            "links": "; ".join(links) or None,
            "n_firm_links": sum(net.firm),
            "n_networks": len(net.networks),
            "networks": "; ".join(" + ".join(names[k] for k in x) for x in net.networks)
            or None,
            "total": interaction.total,
            "peak": places(interaction.grid, [interaction.peak])[0].name,
        }
        if sides := interaction.conditions:
            row |= {f"total_{x}": interaction[x].total for x in sides}
            row["stronger_in"] = interaction.stronger_in
        if net.pooled is not None:
            row["n_pooled_links"] = len(net.pooled.pairs)
        return cls(row, report, net.methods, amount, interacts)


class Measures(NamedTuple):
    """The table of subjects by links, and what its columns mean."""

    table: pd.DataFrame
    meanings: dict[str, str]


def subjects_table(
    subjects: Sequence[str], findings: Mapping[str, Findings], question: Question
) -> pd.DataFrame:
    """Give each subject a row, which is empty for one that failed."""
    rows = [findings[subject].row if subject in findings else {} for subject in subjects]
    table = pd.DataFrame(rows)
    counts = {name: "Int64" for name in table if name.startswith("n_")}
    return _with_names(table.astype(counts), subjects, question)


def measures_table(
    subjects: Sequence[str],
    measures: Mapping[str, LinkMeasures],
    established: Mapping[str, list[bool]],
    links: StudyLinks,
    question: Question,
) -> Measures:
    """Give each subject a row, and each link its columns."""
    rows: dict[str, dict[str, object]] = {subject: {} for subject in subjects}
    meanings = {}
    for subject, own in measures.items():
        sides = {
            x: (own[x] if x else own).to_data_frame() for x in links.conditions or [""]
        }
        for k in range(len(links.links)):
            link = f"Link {k}, {links.describe(k)}"
            for side, table in sides.items():
                for kind, meaning in _MEASURES.items():
                    name = column(k, side, kind)
                    rows[subject][name] = table[kind].iloc[k]
                    meanings[name] = f"{link}{f', in {side}' * bool(side)}: {meaning}."
            if links.conditions:
                difference = " minus ".join(links.conditions)
                for kind, values, meaning in (
                    ("difference", own.difference, f"the strength in {difference}"),
                    (
                        "difference_p_value",
                        own.difference_p_values,
                        "its test in this subject",
                    ),
                ):
                    rows[subject][column(k, "", kind)] = np.asarray(values)[k]
                    meanings[column(k, "", kind)] = f"{link}: {meaning}."
            name = column(k, "", "established")
            rows[subject][name] = established[subject][k]
            meanings[name] = f"{link}: whether it is chosen without this subject too."
    table = pd.DataFrame(list(rows.values()), range(len(rows)))
    return Measures(_with_names(table, list(rows), question), meanings)


def column(link: int, condition: str, kind: str) -> str:
    """Name a column of the table of subjects by links."""
    return "_".join(filter(None, [f"link{link}", condition, kind]))


def _with_names(
    table: pd.DataFrame, subjects: Sequence[str], question: Question
) -> pd.DataFrame:
    first: dict[str, object] = {"participant_id": subjects}
    factor = question.factor
    asked = {} if factor is None else {factor.column: factor.values}
    for column, values in (asked | question.confounds.columns).items():
        name = f"participant_{column}" if column in table else column
        first[name] = [values.get(subject) for subject in subjects]
    return pd.concat([pd.DataFrame(first), table], axis=1)


def _delays(quality: Quality) -> str:
    if quality.delays is None or quality.delays.unchecked:
        return "not checked"
    return "corrected" if quality.delays.detected else "none found"
