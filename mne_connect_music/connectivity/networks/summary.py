"""A result of ``find_networks`` in plain words."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from ..._words import count, in_band, join_words
from ...adapters.head.anatomy import TEMPLATES, region_names, regions_around
from ...adapters.head.places import Place, explain_places, places
from ...core.localize.votes import MAJORITY
from ...template.atlas import in_words, lobe_of

if TYPE_CHECKING:
    from .result import Networks

_UNSTABLE = 0.02  # metres
_FEW_VOTES = 20
_HIGH = 0.7  # the share of its peak down to which a map is named


def summarize(net: Networks) -> str:
    """Say what was found, and what the data leave open."""
    ends = places(net.sources.grid, net.sources.indices)
    headline, *lines = _verdict(net) + _links(net, ends) + _sources(net, ends)
    lines += _kinds_explained(net) + (_map(net) if net.pairs else [])
    lines += _uncertainty(net) + net.sources.notes
    lines += [*_space(net, ends), _test(net)]
    wrapped = [
        textwrap.fill(line, 88, subsequent_indent=" " * 6 * line.startswith(" "))
        for line in lines
    ]
    return "\n".join([headline, *wrapped])


def finding(net: Networks) -> list[str]:
    """Give the headline, and the few sentences that a reader must not miss."""
    ends, lines = places(net.sources.grid, net.sources.indices), _verdict(net)
    named: dict[str, list[str]] = {"distant": [], "local": []}
    for (i, j), kind in zip(net.pairs, net.kinds, strict=True):
        named[kind].append(_both_ends(ends[i], ends[j], kind))
    if distant := named["distant"]:
        lines.append(f"Distant: {'; '.join(distant)}.")
    if local := named["local"]:
        lines.append(
            "Local (a wave in one patch, and no coupling between regions): "
            f"{'; '.join(dict.fromkeys(local))}."
        )
    return lines + (_map(net) if net.pairs else []) + net.cautions


def data_quality(net: Networks) -> list[str]:
    """Say what the checks found, also where that is nothing."""
    lines = [note for note in net.sources.notes if note not in net.cautions]
    if (quality := net.quality) is None or not (quality.delays or quality.cleaned):
        return ["The data were not checked for channel delays or artefacts.", *lines]
    if (delays := quality.delays) and not (delays.detected or repr(delays) in lines):
        lines.insert(0, repr(delays))
    if quality.cleaned and not (quality.left_out or quality.pattern_kinds):
        lines.append("No faulty channel was found, and no pattern was projected out.")
    return lines


def evidence(net: Networks) -> list[str]:
    """Say how the finding was tested, and how sure its positions are."""
    ends = places(net.sources.grid, net.sources.indices)
    lines = [_test(net), *_sources(net, ends)]
    return lines + _uncertainty(net) + _space(net, ends)


def _verdict(net: Networks) -> list[str]:
    names = net.conditions
    what = "interaction"
    if names:
        what = f"difference in interaction between {names[0]} and {names[1]}"
    if net.p_value > net.alpha:
        band = in_band(net.parameters["fmin"], net.parameters["fmax"])
        return [
            f"No {what} found {band} (p = {net.p_value:.2g}).",
            "That does not show that there is none: it may be too weak for this much data, "
            "and coupling without a time lag cannot be told from volume conduction.",
            *["The sources were asked for by number, and may be noise."][
                : len(net.sources)
            ],
        ]
    what, kinds = "a " * bool(names) + what, net.kinds
    links, n_local = count(len(kinds), "significant link"), kinds.count("local")
    if len(set(kinds)) == 2:
        links += f" ({len(kinds) - n_local} distant, {n_local} local)"
    elif kinds:
        links += f" ({kinds[0]})"
    lines = [f"Found {what} {in_band(*net.sources.band)} (p = {net.p_value:.2g}): {links}."]
    if names and net.stronger_overall is not None:
        lines.append(
            f"Overall, the interaction is stronger in {names[net.stronger_overall]}."
        )
    if not kinds:
        reason = "none is significant and also comes back in most bootstrap samples"
        if net.links is None:
            reason = "no two sources fit it better than chance"
        lines += _map(net) + [
            f"There is {'a difference' if names else what}, but these data do not resolve "
            f"the pairs: {reason}. A longer recording or an individual head model may."
        ]
    elif shaky := [f"{i} - {j}" for i, j in net.pairs if net.recurrence[i, j] < MAJORITY]:
        lines.append(
            "These data do not resolve the pairs for sure: under resampling, "
            f"{join_words(shaky)} mostly vanish{'es' * (len(shaky) == 1)}."
        )
    elif net.links is not None and net.parameters["n_bootstraps"] < _FEW_VOTES:
        lines.append(
            f"With fewer than {_FEW_VOTES} bootstrap samples, the shares and spreads say "
            "little about whether these links come back."
        )
    elif np.isnan(net.displacement).all():
        lines.append(
            "These links are from a single fit (n_bootstraps=0). On real recordings, many "
            "such links do not come back in new data."
        )
    return lines


def _map(net: Networks) -> list[str]:
    """Name the map's peak, and the other regions in which it is high."""
    if net.density is None or not net.density.any():
        return []
    grid, order = net.sources.grid, np.argsort(-net.density)
    (peak,) = places(grid, order[:1])
    text = f"The {'difference' if net.conditions else 'interaction'} is strongest "
    if not peak.region:
        return [f"{text}at {peak}."]
    high = order[net.density[order] >= _HIGH * net.density.max()]
    regions = [name for name in region_names(grid, high) if name]
    own, *others = dict.fromkeys(regions)
    others = sorted(others, key=regions.count, reverse=True)[:3]
    lobes = [lobe for lobe in dict.fromkeys(map(lobe_of, [own, *others])) if lobe]
    text += f"in {join_words(lobes)} cortex. It peaks " * bool(lobes) + f"in the {peak}"
    reach = f", and reaches the {join_words(map(in_words, others))}" * bool(others)
    return [f"{text}{reach}."]


def _both_ends(first: Place, second: Place, kind: str) -> str:
    if first.name == second.name:
        return first.name if kind == "local" else f"two parts of the {first.name}"
    return f"{first.name} and {second.name}"


def _links(net: Networks, ends: list[Place]) -> list[str]:
    lines = ["Links:"] if net.pairs else []
    for (i, j), kind, driver in zip(net.pairs, net.kinds, net.drivers, strict=True):
        parts = [
            f"p = {net.p_values[i, j]:.2g}",
            f"strength {net.strength[i, j]:.2f}",
            "direction unclear" if driver is None else f"{driver} leads",
        ]
        if net.conditions:
            parts.append(f"stronger in {net.conditions[net.stronger_in[i, j]]}")
        if np.isfinite(net.recurrence[i, j]):
            parts.append(f"comes back in {net.recurrence[i, j]:.0%} of resamples")
        where = _both_ends(ends[i], ends[j], kind)
        lines += [
            f"  {i} - {j}: {where} ({kind})",
            f"      {', '.join(parts)}",
        ]
    return lines


def _kinds_explained(net: Networks) -> list[str]:
    text = (
        "A local link's ends are too close to tell apart: it is a wave or a turning field "
        "in one patch, and no coupling between regions."
    )
    return [text] if "local" in net.kinds else []


def _sources(net: Networks, ends: list[Place]) -> list[str]:
    lines, found = ["Sources:"] if ends else [], net.sources
    for k, (place, spread) in enumerate(zip(ends, net.displacement, strict=True)):
        text = f"  {k}: {place}"
        if np.isfinite(spread):
            text += f", spread {1e3 * spread:.0f} mm"
            around = (
                regions_around(found.grid, found.indices[k], spread) if place.region else []
            )
            if others := around[1:]:
                text += f", which also covers the {join_words(map(in_words, others))}"
        lines.append(text)
    return lines


def _uncertainty(net: Networks) -> list[str]:
    lines = []
    if len(unstable := np.flatnonzero(net.displacement > _UNSTABLE)):
        lines.append(
            f"Uncertain positions: source{'s' * (len(unstable) > 1)} "
            f"{', '.join(map(str, unstable))}. Other data from the same brain could put "
            "them centimetres away, so read them as rough regions."
        )
    if not net.sources.converged and net.links is None:
        lines.append("SC-MUSIC did not settle; the sources are the best state it reached.")
    if net.stc is not None and net.sources.grid.subject in TEMPLATES:
        lines.append("The head is a template, which adds to the error of each position.")
    return lines


def _space(net: Networks, ends: list[Place]) -> list[str]:
    if not ends and net.density is not None:
        ends = places(net.sources.grid, [net.density.argmax()])
    return explain_places(ends)


def _test(net: Networks) -> str:
    used = net.parameters
    null = "permutations" if net.conditions else f"resamples of the {used['null']} null"
    vote = f" {used['n_bootstraps']} bootstrap samples voted on the links."
    return (
        f"Tested with {used['n_resamples']} {null}, on {net.n_units} independent epochs "
        f"and {len(used['picks'])} channels, at alpha = {net.alpha:g}."
    ) + vote * (net.links is not None)
