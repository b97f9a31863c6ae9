"""Measured links in plain words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._references import cite
from ..._words import agree, count, join_words
from ..measures.wording import describe_spectra

if TYPE_CHECKING:
    from .course import Cluster
    from .result import LinkMeasures

_MOST_LISTED = 12
_LOUDER = 1.5  # a change of power that is worth a word
_ORIGINS = {
    "networks": "that had been found by SC-MUSIC and Wedge MUSIC",
    "group": "that the subjects of a group shared",
    "positions": "between given positions, each at its orientation of most power",
    "regions": "between given regions, each at its voxel and orientation of most power",
}


def finding(measures: LinkMeasures) -> list[str]:
    """Give the headline, and a line for each link and each change over time."""
    if not len(measures):
        return ["There were no links to measure."]
    passed, total = int(measures.significant.sum()), len(measures)
    lines = [
        f"{passed} of {count(total, 'link')} {agree('beat', passed)} chance in "
        f"{_band(measures)}"
        + (", but on the same data that chose them." if measures.circular else ".")
    ]
    for k in sorted(np.argsort(-measures.strength)[:_MOST_LISTED]):
        lines.append(f"  {k}: {measures.names[k]}: {_link(measures, k)}")
        if np.isnan(measures.strength[k]):
            continue
        lines += _changes(measures, k, "")
        for name, part in list(measures.conditions.items())[:_MOST_LISTED]:
            lines += [f"     {name}: {_strength(part, k)}", *_changes(part, k, f"{name}: ")]
    if total > _MOST_LISTED:
        lines.append(f"  and {total - _MOST_LISTED} weaker ones, in to_data_frame()")
    if measures.course is not None and not measures.course.clusters:
        lines.append("Over all epochs, no link differs from its baseline at any time.")
    return lines


def evidence(measures: LinkMeasures) -> list[str]:
    """Say how the links were tested, and what that leaves open."""
    if not len(measures):
        return []
    used, lines = measures.parameters, []
    weak = np.flatnonzero(measures.significant & (measures.strength <= measures.background))
    if len(weak):
        lines.append(
            f"Link {join_words(map(str, weak))}: no stronger than many pairs of other "
            "places in this recording, so it may be leakage from elsewhere."
        )
    if not measures.significant.all():
        lines.append(
            "A link that does not beat chance may still be there, below its floor."
        )
    if (course := measures.course) is not None:
        lines.append(
            "Times are blurred by {:.2g} s, and tested against {:.2f} to {:.2f} s. A "
            "cluster's edges are not tested.".format(course.resolution, *course.baseline)
        )
        if course.evoked and not used["subtract_evoked"]:
            lines.append(
                "There is an evoked response. It was removed from the time course, and "
                "counts in the strengths: subtract_evoked=True takes out its mean."
            )
    lines.append(
        f"Tested with {used['n_resamples']} time reversals of {measures.n_units} "
        f"independent epochs on {len(used['picks'])} channels, at alpha = "
        f"{used['alpha']:g} for all links together. Brackets hold "
        f"{1 - used['alpha']:.0%} intervals."
    )
    return lines


def methods(measures: LinkMeasures) -> str:
    """Describe the analysis for a paper."""
    used = measures.parameters
    steps = [
        describe_spectra(used, measures.quality),
        f"We measured {count(len(measures), 'link')} {_ORIGINS[used['links']]}, in "
        f"{_band(measures)}.",
        f"Each end was read through a nulling beamformer {cite('nulling')}, made from the "
        "real part of the cross-spectrum, with a regularisation of at least "
        f"{used['reg']:g} that allowed for a mismatch of up to {used['mismatch']:.1%} "
        f"{cite('capon')}. Strength was the size of the corrected imaginary coherency "
        f"{cite('gim')}, less its bias, with {1 - used['alpha']:.0%} jackknife intervals. "
        "It was tested against the largest statistic among the links in "
        f"{used['n_resamples']} data sets whose epochs were reversed in time at random "
        f"(alpha = {used['alpha']:g}). The leading end was taken from the phase slope "
        f"index {cite('psi')}.",
    ]
    if measures.conditions:
        steps.append(
            f"The conditions {join_words(measures.conditions)} were measured through the "
            "same filters."
        )
    if (course := measures.course) is not None:
        start, stop = course.baseline
        steps.append(
            f"Time courses came from Morlet wavelets (at most {course.resolution:.2g} s at "
            "half maximum), after removing the evoked response. A change from the baseline "
            f"({start:.2f} to {stop:.2f} s) was reported where cluster permutation tests "
            f"{cite('clusters')} of both the coherency and the imaginary cross-spectrum "
            "found it, with a cluster-forming threshold of p = 0.05."
        )
    if measures.circular:
        steps.append("The links had been chosen on the same data, which biases them.")
    return " ".join(steps)


def _band(measures: LinkMeasures) -> str:
    return "{:.3g}-{:.3g} Hz".format(*measures.band)


def _strength(measures: LinkMeasures, k: int) -> str:
    low, high = measures.interval[k]
    return (
        f"strength {measures.strength[k]:.2f} [{low:.2f}, {high:.2f}], "
        f"p = {measures.p_values[k]:.2g}"
    )


def _link(measures: LinkMeasures, k: int) -> str:
    if np.isnan(measures.strength[k]):
        return "not measured, since the sensors cannot tell its ends apart"
    if not measures.significant[k]:
        return f"{_strength(measures, k)}, under its floor of {measures.floor[k]:.2f}"
    degrees = np.degrees(measures.phase_lag[k])
    if (driver := measures.drivers[k]) is None:
        return f"{_strength(measures, k)}, lag {degrees:.0f}° (± 180°), direction unclear"
    end = ("first", "second")[driver]
    return f"{_strength(measures, k)}, the {end} leads by {abs(degrees):.0f}°"


def _changes(measures: LinkMeasures, k: int, prefix: str) -> list[str]:
    clusters = [] if measures.course is None else measures.course.clusters
    return [f"     {prefix}{_change(cluster)}" for cluster in clusters if cluster.link == k]


def _change(cluster: Cluster) -> str:
    kind = "stronger" if abs(cluster.coupling) > abs(cluster.baseline) else "weaker"
    text = (
        f"{kind} from {cluster.tmin:.2f} to {cluster.tmax:.2f} s "
        f"({abs(cluster.coupling):.2f} against {abs(cluster.baseline):.2f}, "
        f"p = {cluster.p_value:.2g})"
    )
    if max(cluster.power_ratio, 1 / cluster.power_ratio) > _LOUDER:
        text += f", with {cluster.power_ratio:.2g} times the power"
    return text
