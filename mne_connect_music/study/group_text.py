"""A group in words: what was found, and the methods of the whole study."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._words import count, in_band, join_words
from ..wording.merging import merge_methods, merge_texts, span
from .recipe import Recipe
from .subject import Amount

if TYPE_CHECKING:
    from .._result import Result
    from ..connectivity.groups.compared import Compared
    from ..connectivity.groups.group_networks import GroupNetworks
    from ..connectivity.localizers.map_result import InteractionMap

_TOO_FEW = "nothing can be significant"


def summarise(
    mean: InteractionMap | None,
    shared: GroupNetworks,
    comparisons: Sequence[Compared],
    n_interacting: int,
) -> list[str]:
    """Give the headline, and a line for each further answer.

    What is significant comes first, and among that the order of ``comparisons`` holds.
    Else a contrast leads with its direction, and another question with its answer.
    """
    found = [x for x in comparisons if is_positive(x)]
    lines = [line for x in found for line in x.content().finding if line[:3] != "   "]
    others = [
        *dict.fromkeys(_describe_negative(x) for x in comparisons if not is_positive(x))
    ]
    described = [] if mean is None else _describe_mean(mean)
    links = _describe_links(shared)
    if comparisons and comparisons[0].kind != "paired":
        lines += others[:1] + described + links + others[1:]
    elif comparisons or not shared.significant:
        lines += described + others[:1] + links + others[1:]
    else:
        lines += links + described
    what = "a significant difference" if shared.parameters["contrast"] else "interaction"
    lines.append(
        f"Taken one by one, {n_interacting} of {len(shared.subjects)} subjects show {what}."
    )
    lines += dict.fromkeys(
        note for x in comparisons for note in x.notes if _TOO_FEW not in note
    )
    if found and len(comparisons) > 1:
        lines.append(
            f"The {len(comparisons)} comparisons are not corrected for each other."
        )
    return lines


def is_positive(comparison: Compared) -> bool:
    """Tell whether a comparison found anything: a link, a cluster or a total."""
    clusters = getattr(comparison, "cluster_p_values", None)
    p_values = [
        getattr(comparison, "total_p_value", 1),
        *([] if clusters is None else clusters),
    ]
    return bool(comparison.significant.any() or min(p_values) <= comparison.alpha)


def could_share(shared: GroupNetworks) -> bool:
    """Tell whether at least two subjects have a link."""
    return shared.links["subject"].nunique() > 1


def _describe_negative(comparison: Compared) -> str:
    """Say that nothing was found, unless the test could not have found anything."""
    hopeless = [note for note in comparison.notes if _TOO_FEW in note]
    if hopeless:
        return f"The group's test decides nothing. {hopeless[0]}"
    return comparison.content().finding[0]


def _describe_mean(mean: InteractionMap) -> list[str]:
    finding = list(mean.content().finding)
    if not mean.conditions:
        return finding[:1]
    sides = [int(second > first) for first, second in mean.subject_totals.values()]
    side = int(np.mean(sides) > 0.5)
    number, total = sides.count(side), len(sides)
    who = f"All {total}" if number == total else f"{number} of {total}"
    band = in_band(mean.parameters["fmin"], mean.parameters["fmax"])
    first, second = mean.conditions[side], mean.conditions[1 - side]
    direction = f"{who} subjects have more interaction {band} in {first} than in {second}."
    return [direction, finding[0], *finding[2:3]]


def _describe_links(shared: GroupNetworks) -> list[str]:
    if not could_share(shared):
        who = "No subject" if shared.links.empty else "Only one subject"
        return [f"{who} has a link of their own, so none is shared."]
    headline, *rest = shared.content().finding
    listed = [x for x in rest if re.match(r"  \S", x) and "not significant" not in x]
    return [headline, *listed]


def describe_data(recipe: Recipe, is_raw: bool, amounts: Mapping[str, Amount]) -> str:
    """Say how the recordings became epochs, which no subject's own result knows."""
    start = recipe.tmin or 0.0
    stop = start + recipe.duration if recipe.tmax is None else recipe.tmax
    lengths = span([x.seconds_kept / x.n_epochs for x in amounts.values()], ".3g")
    events = f" of the events {join_words(recipe.events)}" * bool(recipe.events)
    text = f"The clean epochs{events} of MNE-BIDS-Pipeline, of {lengths} s, were taken."
    if is_raw:
        text = (
            f"Raw data were taken as epochs{events} of {lengths} s"
            + f", from {start:g} to {stop:g} s"
            * ((recipe.tmin, recipe.tmax) != (None, None))
            + ", with no ICA, and without spans that were marked as bad."
        )
    limits = [f"{x:g} ({kind}, SI units)" for kind, x in (recipe.reject or {}).items()]
    if limits:
        text += f" Epochs above {join_words(limits)} peak to peak were rejected."
    kept = span([x.seconds_kept for x in amounts.values()], ".0f")
    return (
        f"The study had {count(len(amounts), 'subject')}. {text} That left {kept} s each."
    )


def describe_resampling(notes: Iterable[list[str]]) -> str:
    """Say how large files were brought to a lower rate, given each subject's notes."""
    return merge_texts(
        [" ".join(x for x in own if "sampling rate from" in x) for own in notes]
    )


def own_step(result: Result) -> str:
    """Return the last paragraph of a result's methods, which is not about the subjects."""
    return merge_methods([result.methods])[-1]
