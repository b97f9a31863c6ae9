"""Measured links in plain words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._references import cite, paragraphs
from ..._words import agree, count, in_band, join_words, plural
from ...wording.analysis import describe_direction
from ...wording.data import describe_spectra
from .course import CLUSTER_P

if TYPE_CHECKING:
    from .course import Cluster
    from .result import LinkMeasures

_MOST_LISTED = 8  # links, which keeps the print to about a dozen lines
_LOUDER = 1.5  # a change of power that is worth a word: a judgement, which no test uses
_ORIGINS = {
    "networks": "that had been found by find_networks",
    "group": "that the subjects of a group shared",
    "positions": "between given positions, each at its orientation of most power",
    "regions": "between given regions, each at its voxel and orientation of most power",
}


def foremost(measures: LinkMeasures, most: int) -> list[int]:
    """Choose links to show: those that differ or change, and then the strongest."""
    notable = measures.differs
    for part in (measures, *measures.conditions.values()):
        changes = part.course.clusters if part.course else []
        notable[[c.link for c in changes + (part.difference_times or [])]] = True
    return sorted(np.lexsort((-measures.strength, ~notable))[:most].tolist())


def finding(measures: LinkMeasures) -> list[str]:
    """Give the headline, a line for each link, and a line for each change over time."""
    if not len(measures):
        return ["There were no links to measure."]
    lines = [_headline(measures)]
    for k in (shown := foremost(measures, _MOST_LISTED)):
        first, *others = _link(measures, k)
        lines += [f"  {k}: {_name(measures, k)}: {first}", *(f"     {x}" for x in others)]
    if rest := len(measures) - len(shown):
        lines.append(f"  and {count(rest, 'more link')}, in to_data_frame()")
    if measures.difference_times == []:
        lines.append("At no single time do the conditions differ beyond chance.")
    if (course := measures.course) is not None:
        parts = (measures, *measures.conditions.values())
        if not any(part.course and part.course.clusters for part in parts):
            lines.append("No link differs from its baseline at any time.")
        if course.evoked and not measures.parameters["subtract_evoked"]:
            lines.append(
                "An evoked response was taken out of the time course, but counts in the "
                "strengths. subtract_evoked=True takes its mean out of these too."
            )
    weak = np.flatnonzero(measures.significant & (measures.strength <= measures.background))
    if len(weak):
        lines.append(
            f"{plural('Link', len(weak))} {join_words(map(str, weak))} may be leakage: "
            "many other pairs of places are as strong in this recording."
        )
    return lines


def evidence(measures: LinkMeasures) -> list[str]:
    """Say for a report how the links were tested, and what that leaves open."""
    if not len(measures):
        return []
    used = measures.parameters
    lines = [
        f"Tested with {used['n_resamples']} time reversals of {measures.n_units} "
        f"independent epochs, at alpha = {used['alpha']:g} for all links together. A link "
        "that does not beat chance may still be there, below its floor."
    ]
    if (course := measures.course) is not None:
        lines.append(
            f"Times are blurred by {course.resolution:.2g} s, and a cluster's edges are "
            "not tested."
        )
    return lines


def methods(measures: LinkMeasures) -> str:
    """Describe the analysis for a paper."""
    used, course = measures.parameters, measures.course
    earlier = measures.power is None  # a file from before that field
    analysis = [
        f"We measured {count(len(measures), 'link')} {_ORIGINS[used['links']]}, "
        f"{_band(measures)}.",
        "They had been chosen on the same data, which biases them."
        * bool(measures.circular),
        f"Each end was read through a nulling beamformer {cite('nulling')} that blocked "
        "its partner, and other links' ends as far as half of its own topography's power "
        "was left. It was made from the real part of the cross-spectrum of all epochs, "
        f"with a regularisation of at least {used['reg']:g} that allowed for a mismatch of "
        f"up to {used['mismatch']:.1%} {cite('capon')}. Strength was the size of the "
        f"corrected imaginary coherency {cite('gim')}, less its bias.",
        describe_direction("An end", pooled=not earlier),
    ]
    if measures.conditions:
        own = measures.quality.cleaned and not earlier
        analysis.append(
            f"The conditions {join_words(measures.conditions)} were measured through the "
            "same filters"
            + ", each with its epochs' power limited to 4 times its own median" * own
            + "."
        )
    if course is not None:
        cycles = "" if earlier else f" of {used['course_cycles']:g} cycles"
        analysis.append(
            f"Time courses came from Morlet wavelets{cycles} (at most "
            f"{course.resolution:.2g} s at half maximum), after subtracting each event's "
            "mean."
        )
        if course.evoked:
            restored = (
                ", and the ongoing activity that this removed was restored from the "
                "baseline's cross-spectrum. A change had to show without the projection too"
            )
            analysis.append(
                "The shape of the evoked response was projected out of each epoch"
                f"{'' if earlier else restored}."
            )
    data = describe_spectra(used, measures.quality)
    return paragraphs(data, measures.head_model, analysis, _statistics(measures))


def _statistics(measures: LinkMeasures) -> list[str]:
    used = measures.parameters
    steps = [
        f"Strengths have {1 - used['alpha']:.0%} jackknife intervals. Each was tested "
        f"against the largest statistic among the links in {used['n_resamples']} data sets "
        f"whose epochs were reversed in time at random (alpha = {used['alpha']:g})."
    ]
    if measures.difference is not None:
        swapped = "within each of" if used["paired"] else "among two equal halves of"
        steps.append(
            f"A link was taken to differ between {join_words(used['contrast'])} where both "
            "its coherency and its imaginary cross-spectrum did, in the same direction. "
            f"The labels were permuted {used['n_resamples']} times {swapped} "
            f"{used['n_compared']} independent epochs, with a step-down correction by the "
            f"largest statistic among the links {cite('max_t')}."
        )
    if measures.course is not None:
        between = ", or between the conditions," * (measures.difference_times is not None)
        steps.append(
            "A difference from the baseline ({:.2f} to {:.2f} s)".format(
                *measures.course.baseline
            )
            + f"{between} was reported at times where cluster permutation tests "
            f"{cite('clusters')} of both the coherency and the imaginary cross-spectrum "
            f"found it, with a cluster-forming threshold of p = {CLUSTER_P:g}."
        )
    return steps


def _band(measures: LinkMeasures) -> str:
    return in_band(*(float(f"{edge:.3g}") for edge in measures.band))


def _headline(measures: LinkMeasures) -> str:
    band, passed, verb, what = (
        _band(measures),
        measures.significant,
        "beat",
        "chance",
    )
    if measures.difference is not None:
        passed, verb = measures.differs, "differ"
        what = f"between {join_words(measures.parameters['contrast'])}"
        if not passed.any():
            timed = (
                "over the whole window" if measures.difference_times else "beyond chance"
            )
            return f"No link differs {what} {timed}, {band}."
    number = int(passed.sum())
    links = f"{number} of {count(len(measures), 'link')} {agree(verb, number)}"
    doubt = ", but on the same data that chose them" * bool(measures.circular)
    return f"{links} {what} {band}{doubt}."


def _name(measures: LinkMeasures, k: int) -> str:
    first, second = (measures.nodes[node] for node in measures.pairs[k])
    return f"within {first}" if first == second else measures.names[k]


def _link(measures: LinkMeasures, k: int) -> list[str]:
    if np.isnan(measures.strength[k]):
        return ["not measured, since the sensors cannot tell its ends apart"]
    parts = list(measures.conditions.items())[:_MOST_LISTED]
    each = ", ".join(f"{part.strength[k]:.2f} in {name}" for name, part in parts)
    if measures.difference is None:
        lines = [_strength(measures, k)] + [each] * bool(parts)
    else:
        lines = [_difference(measures, k), f"strength {each}"]
    lines += [
        f"{_between(measures, cluster)} {_when(cluster)}"
        for cluster in measures.difference_times or []
        if cluster.link == k
    ]
    # What all epochs show is not repeated for each condition.
    changes = _changes(measures, k, "")
    for name, part in [] if changes else parts:
        changes += _changes(part, k, f"in {name}, ")
    return lines + changes


def _strength(measures: LinkMeasures, k: int) -> str:
    text = f"strength {measures.strength[k]:.2f} (p = {measures.p_values[k]:.2g})"
    if not measures.significant[k]:
        return f"{text}, within chance"
    ends = [measures.nodes[node] for node in measures.pairs[k]]
    if (driver := measures.drivers[k]) is None or ends[0] == ends[1]:
        return text
    return f"{text}, led by {ends[driver]}"


def _difference(measures: LinkMeasures, k: int) -> str:
    assert measures.difference is not None and measures.difference_p_values is not None
    names, verdict = measures.parameters["contrast"], "no clear difference"
    if measures.differs[k]:
        first, second = (measures[name] for name in names)
        verdict = f"stronger in {names[int(measures.difference[k] < 0)]}"
        opposed = first.phase_lag[k] * second.phase_lag[k] < 0
        both = first.significant[k] and second.significant[k]
        if opposed and (both or not measures.difference[k]):
            verdict = "its lag reverses"
    return f"{verdict} (p = {measures.difference_p_values[k]:.2g})"


def _between(measures: LinkMeasures, cluster: Cluster) -> str:
    second = abs(cluster.baseline) > abs(cluster.coupling)
    return f"stronger in {measures.parameters['contrast'][second]}"


def _changes(measures: LinkMeasures, k: int, prefix: str) -> list[str]:
    lines = []
    for cluster in measures.course.clusters if measures.course else []:
        if cluster.link == k:
            kind = "stronger" if abs(cluster.coupling) > abs(cluster.baseline) else "weaker"
            lines.append(f"{prefix}{kind} than in the baseline {_when(cluster)}")
            if max(cluster.power_ratio, 1 / cluster.power_ratio) > _LOUDER:
                lines[-1] += f", with {cluster.power_ratio:.2g} times the power"
    return lines


def _when(cluster: Cluster) -> str:
    return f"from {cluster.tmin:.2f} to {cluster.tmax:.2f} s (p = {cluster.p_value:.2g})"
