"""SPoC in a group: in how many subjects power follows the target, and where."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np
import pandas as pd

from .._checks import check_type, list_names
from .._docs import fill_doc
from .._references import cite, paragraphs
from .._result import Result, as_text
from .._words import count, join_words
from ..adapters.head.grid import SourceGrid
from ..core.linalg import Array
from ..core.power.spoc_group import partial_conjunction
from ..template.atlas import in_words
from .component_maps import ComponentMaps
from .spoc_result import SPoCResult
from .spoc_summary import ALPHA, best_component, describe_power, is_testable

if TYPE_CHECKING:
    from ..viz.figure import AxesLike, Figure

Head: TypeAlias = mne.Forward | pd.DataFrame | None
_PLACE = ["region", "mni_x_mm", "mni_y_mm", "mni_z_mm"]
_MOST_LISTED = 8  # subjects, which keeps the print to a dozen lines
_MOST_REGIONS = 4


@dataclass(kw_only=True, repr=False, eq=False)
class GroupSPoC(Result):
    """SPoC in a group, from :func:`power.combine_spoc` or :func:`run_bids`.

    Attributes
    ----------
    subjects : DataFrame
        A row for each subject's best ``component``: its held-out ``correlation``, its
        ``p_value``, corrected for that choice, the correlation that ``chance`` exceeds
        in 5% of the surrogates, and its peak's ``region`` and MNI position.
    components : DataFrame | None
        The same for every significant component of every subject, since the best need
        not be the only source. None in a file from before these were kept.
    p_values : array, shape (n_tested,)
        Those for an effect in at least 1, 2, ... of the tested subjects.
    target_name : str
        The target.
    power_name : str
        The power that was analysed, in words.
    parameters : dict
        The ``'null'`` of the subjects' tests.

    Examples
    --------
    >>> power.combine_spoc(spocs).at_least
    """

    subjects: pd.DataFrame
    components: pd.DataFrame | None = None
    p_values: Array
    target_name: str
    power_name: str

    @property
    def p_value(self) -> float:
        """The p-value against an effect in no subject; NaN if none was tested."""
        return float(self.p_values[0]) if len(self.p_values) else np.nan

    @property
    def at_least(self) -> int:
        """The number of subjects that have the effect, at least, with 95% confidence."""
        return int(np.count_nonzero(self.p_values <= ALPHA))

    def to_data_frame(self) -> pd.DataFrame:
        """List the subjects.

        Returns
        -------
        table : instance of DataFrame
            A copy of ``subjects``.
        """
        return self.subjects.copy()

    @fill_doc
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Plot the subjects' scores against chance, and all significant sources.

        Parameters
        ----------
        axes : list of Axes | None
            Four axes to draw in, or one if no source has an MNI position. ``None`` makes
            a new figure.
        {show_and_figure}
        """
        from ..viz.spoc_group import plot_group_spoc

        significant = self.subjects["p_value"].to_numpy() <= ALPHA
        return plot_group_spoc(self.subjects, significant, self._found, axes, show)

    @property
    def _found(self) -> pd.DataFrame:
        table = self.subjects if self.components is None else self.components
        return table[table["p_value"] <= ALPHA]

    def _describe(self) -> str:
        return as_text(self._finding())

    def _finding(self) -> list[str]:
        lines = [self._headline()]
        if len(self.subjects) <= _MOST_LISTED:
            held_out = self.parameters["null"] == "auto"
            found = self._found["subject"].value_counts()
            lines += [
                _describe_subject(x, held_out, found.get(x["subject"], 0))
                for _, x in self.subjects.iterrows()
            ]
        if (alone := self._found["subject"].nunique()) and not self.at_least:
            lines.append(
                f"{count(alone, 'subject')} {'is' if alone == 1 else 'are'} significant "
                f"alone, and chance gives 1 in {1 / ALPHA:g}."
            )
        elif len(self.p_values):
            lines += _describe_significant(self._found)
        untested = self.subjects["subject"][self.subjects["p_value"].isna()]
        if len(self.p_values) and len(untested):
            lines.append(f"Without a test of their own: {join_words(untested)}.")
        return lines

    def _headline(self) -> str:
        claim, tested = f"{self.power_name} follows {self.target_name}", len(self.p_values)
        if not tested:
            return f"SPoC in {len(self.subjects)} subjects: not tested whether {claim}."
        among = f"{count(tested, 'subject')} (p = {self.p_value:.2g})"
        if not self.at_least:
            return f"SPoC found no evidence that {claim} in {among}."
        bound = "all" if self.at_least == tested else f"at least {self.at_least} of"
        return f"SPoC found that {claim} in {bound} {among}."

    def _methods(self) -> str:
        tested = "held-out correlation" if self.parameters["null"] == "auto" else "fit"
        test = (
            f"The p-values of the {tested}, one for each of "
            f"{count(len(self.p_values), 'subject')} and corrected for that choice, were "
            "combined by Fisher's method. The number of subjects with an effect was "
            f"bounded from below by tests of partial conjunction {cite('conjunction')} at "
            f"{ALPHA:g}. This inference is about these subjects, not their population."
        )
        return paragraphs(
            [
                f"Each of {len(self.subjects)} subjects was represented by the component "
                "with the highest held-out correlation, a significant one if it had any.",
                test * bool(len(self.p_values)),
                "The places of the significant components' peaks were listed, not tested."
                * bool(self.subjects["mni_x_mm"].notna().any()),
            ]
        )

    def _table(self) -> pd.DataFrame:
        return self.to_data_frame()

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"": self.to_data_frame(), "_components": self._found}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        figure = self.plot(show=False)
        figure.set_label(
            "Each subject's best component. Grey bars hold 95% of the surrogates' scores, "
            "and the brain shows all significant components, coloured by their sign."
        )
        yield "Subjects and their sources", figure


def combine_spoc(
    results: Mapping[str, SPoCResult], heads: Mapping[str, Head] | None = None
) -> GroupSPoC:
    """Test whether power follows the target in a group, and in how many of its subjects.

    Parameters
    ----------
    results : dict
        Each subject's name and :class:`~mne_connect_music.SPoCResult`, for one target and
        band. The test needs their p-values, and subjects that are independent.
    heads : dict | None
        Each subject's forward solution, to find where the sources lie. A DataFrame read
        from the ``_sources.tsv`` of a command serves too.

    Returns
    -------
    group : instance of GroupSPoC
        The test, and each subject's best component.

    Examples
    --------
    >>> power.combine_spoc(spocs, dict.fromkeys(spocs, forward)).plot()
    """
    _check_group(results, heads := {} if heads is None else heads)
    tables = [_make_rows(name, result, heads.get(name)) for name, result in results.items()]
    best = [
        rows[best_component(result)] | {"p_value": min(row["p_value"] for row in rows)}
        for rows, result in zip(tables, results.values(), strict=True)
    ]
    subjects, every = (
        pd.DataFrame(rows).astype({"region": object}) for rows in (best, chain(*tables))
    )
    first = next(iter(results.values()))
    return GroupSPoC(
        subjects=subjects,
        components=every[every["p_value"] <= ALPHA].reset_index(drop=True),
        p_values=partial_conjunction(subjects["p_value"].dropna().to_numpy()),
        target_name=first.target_name,
        power_name=describe_power(first),
        parameters={"null": first.parameters["null"]},
    )


def _check_group(results: Mapping[str, SPoCResult], heads: Mapping[str, Head]) -> None:
    check_type("results", results, Mapping, "a dict of each subject's SPoCResult")
    check_type("heads", heads, Mapping, "a dict of each subject's forward solution")
    for name, result in results.items():
        check_type(f"The result of {name}", result, SPoCResult, "a SPoCResult")
    if len(results) < 2:
        raise ValueError(f"A group needs at least 2 subjects, got {len(results)}.")
    if unknown := [name for name in heads if name not in results]:
        raise ValueError(f"heads has {list_names(unknown)}, and results does not.")
    analyses = {
        (result.target_name, *map(result.parameters.get, ("fmin", "fmax", "null")))
        for result in results.values()
    }
    if len(analyses) > 1:
        raise ValueError(
            f"The subjects' analyses differ: {list_names(sorted(analyses, key=str), 3)}. "
            "Run apply_spoc with one target, band and null for all."
        )


def _make_rows(name: str, result: SPoCResult, head: Head) -> list[dict[str, Any]]:
    chance, numbers = np.nan, range(len(result.patterns))
    tested = result.null is not None and is_testable(result)
    if result.null is not None and tested and result.parameters["null"] == "auto":
        chance = float(np.quantile(result.null, 1 - ALPHA, method="higher"))
    check_type(f"The head of {name}", head, Head, "a forward solution or None")
    if isinstance(head, mne.Forward):
        maps = result.localize(head, np.arange(len(result.patterns))).data
        head = ComponentMaps(SourceGrid.from_forward(head), maps).table()
    places = pd.DataFrame() if head is None else head.set_index("component")
    places = places.reindex(index=numbers, columns=_PLACE)
    return [
        {
            "subject": str(name),
            "n_epochs": len(result.target),
            "component": k,
            "correlation": result.correlation[k],
            "chance": chance,
            "p_value": result.p_values[k] if tested else np.nan,
            "region": None if pd.isna(region) else region,
        }
        | dict(zip(_PLACE[1:], np.array(mni, float), strict=True))
        for k, region, *mni in places.itertuples()
    ]


def _describe_subject(row: pd.Series, held_out: bool, n_found: int) -> str:
    text = f"  {row['subject']}: held-out r = {row['correlation']:.2f}"
    if np.isfinite(row["p_value"]):
        text += ", " if held_out else "; fit to all epochs: "
        text += f"p = {row['p_value']:.2g}"
    if row["p_value"] <= ALPHA and pd.notna(row["region"]):
        text += f", {in_words(row['region'])}"
    return text + f" (best of {n_found} found)" * bool(n_found > 1)


def _describe_significant(found: pd.DataFrame) -> list[str]:
    """Say which way the effects go, and where, as the test looks at neither."""
    if not len(found):
        return ["No subject is significant alone."]
    lines = []
    for rises, part in found.groupby(found["correlation"] > 0):
        line = (
            f"As the target grows, power {'rises' if rises else 'falls'} in "
            f"{count(part['subject'].nunique(), 'subject')}"
        )
        part = part.drop_duplicates(["subject", "region"])
        regions = part["region"].dropna().map(in_words).value_counts()
        named = [f"{name} ({n})" for name, n in regions[:_MOST_REGIONS].items()]
        if others := len(regions[_MOST_REGIONS:]):
            named.append(count(others, "other region"))
        lines.append(f"{line}: {join_words(named)}." if named else f"{line}.")
    return lines
