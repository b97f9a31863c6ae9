"""A result of ``find_networks`` in plain words.

The print has the finding, a line for each link, and what is special about these data.
Coordinates, settings and standing limits are left to ``evidence``, for reports.
"""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from ..._words import agree, count, in_band, join_words, plural
from ...adapters.head.anatomy import TEMPLATES, regions_around
from ...adapters.head.places import Place, explain_places, places
from ...core.localize.votes import FEW_SAMPLES, FIRM
from ...template.atlas import in_words
from ...wording.head import describe_peak

if TYPE_CHECKING:
    from .result import Networks

# Metres from the map's peak, beyond which no link accounts for it. A judgement: the map is
# blurred over some centimetres.
_AWAY = 0.04


def summarize(net: Networks) -> str:
    """Say what was found, and what is special about these data."""
    headline, *lines = _verdict(net) + _networks(net) + _remarks(net) + net.sources.notes
    # A "p = 0.01" stays on one line.
    wrapped = [
        textwrap.fill(
            line.replace(" = ", "\0=\0"),
            88,
            subsequent_indent=" " * 6 * line.startswith(" "),
        )
        for line in lines
    ]
    return "\n".join([headline, *wrapped]).replace("\0", " ")


def finding(net: Networks) -> list[str]:
    """Give the headline, and the few sentences that a reader must not miss."""
    ends, lines = places(net.sources.grid, net.sources.indices), _verdict(net)
    for number, sources in enumerate(net.networks):
        names = join_words(dict.fromkeys(ends[k].name for k in sources))
        lines.append(f"  Network {number} ({_size(net, sources)}): {names}.")
    return lines + _remarks(net) + net.cautions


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
    if ends and net.sources.grid.subject in TEMPLATES:
        lines.append("The head is a template, which adds to the error of each position.")
    if not net.sources.converged and net.links is None:
        lines.append("SC-MUSIC did not settle; the sources are the best state it reached.")
    if net.p_value > net.alpha:
        lines.append("Coupling without a time lag cannot be told from volume conduction.")
    return lines + explain_places(ends)


def _verdict(net: Networks) -> list[str]:
    names, what = net.conditions, "interaction"
    if names:
        what = f"difference in interaction between {names[0]} and {names[1]}"
    if net.p_value > net.alpha:
        band = in_band(net.parameters["fmin"], net.parameters["fmax"])
        return [
            f"No {what} found {band} (p = {net.p_value:.2g}).",
            "There may be one that is too weak for this much data."
            if names
            else "There may be some that is too weak for this much data, or has no lag.",
            *["The sources were asked for by number, and may be noise."][
                : len(net.sources)
            ],
        ]
    start = f"Found {'a ' * bool(names)}{what} {in_band(*np.round(net.sources.band, 1))}"
    start += f" (p = {net.p_value:.2g})"
    if net.pairs:
        links = count(len(net.pairs), "significant link")
        lines = [f"{start}: {links} in {count(len(net.networks), 'network')}."]
    else:
        where = f", strongest {place}" if (place := _peak(net)) else ""
        lines = [
            f"{start}{where}.",
            "These data do not resolve it into links between sources. A longer recording, "
            "more channels or an individual head model may.",
        ]
    if names and net.stronger_overall is not None:
        side = names[net.stronger_overall]
        lines.insert(1, f"Overall, the interaction is stronger in {side}.")
    return lines


def _size(net: Networks, sources: list[int]) -> str:
    firm = [sure for (i, _), sure in zip(net.pairs, net.firm, strict=True) if i in sources]
    links = [(sum(firm), "firm link"), (len(firm) - sum(firm), "tentative link")]
    return ", ".join(count(*part) for part in [(len(sources), "source"), *links] if part[0])


def _networks(net: Networks) -> list[str]:
    ends, lines = places(net.sources.grid, net.sources.indices), []
    for number, sources in enumerate(net.networks):
        own = [_link(net, k, ends) for k, (i, _) in enumerate(net.pairs) if i in sources]
        if len(own) == 1:
            lines.append(f"  Network {number}: {own[0]}")
        else:
            lines.append(f"  Network {number}, of {len(sources)} sources:")
            lines += [f"    {link}" for link in own]
    return lines


def _link(net: Networks, k: int, ends: list[Place]) -> str:
    pair = net.pairs[k]
    driver, local = net.driver(*pair), net.kinds[k] == "local"
    i, j = pair[::-1] if driver == pair[1] else pair
    if local and ends[i].name == ends[j].name:
        where = f"within the {ends[i].name} ({pair[0]} and {pair[1]})"
    else:
        verb = "and" if driver is None or local else "leads"
        where = f"{ends[i].name} ({i}) {verb} {ends[j].name} ({j})"
    parts = ["firm" if net.firm[k] else "tentative", *["local"] * local]
    if net.conditions:
        parts.append(change(net, k))
    if not net.conditions or net.difference is None:
        parts.append(f"strength {net.strength[pair]:.2f}")
    return f"{where}; {', '.join(parts)}, p = {net.p_values[pair]:.2g}"


def change(net: Networks, k: int) -> str:
    """Say how the k-th link of a contrast differs between the conditions.

    The test is of Im S. That also changes with the sign of the lag and with loudness,
    and the strength need not follow.
    """
    i, j = net.pairs[k]
    side = net.stronger_in[i, j]
    name = net.conditions[side]
    if net.difference is None or net.coupling is None:
        return f"stronger in {name}"
    low, high = net.sources.band
    inside = (net.gim.freqs >= low) & (net.gim.freqs <= high)
    both = net.coupling[:, inside, i, j].mean(axis=1)
    size = net.difference[k] * (1 - 2 * side)
    # The couplings have opposite signs, and both exceed the change in strength.
    if both.prod() < 0 and np.abs(both).min() > abs(size):
        return "its lag reverses"
    if round(size, 2) <= 0:
        return f"louder in {name} but no stronger"
    return f"stronger in {name} by {size:.2f}"


def _remarks(net: Networks) -> list[str]:
    """Say what a reader needs for just these links."""
    lines = []
    for doubt in filter(None, dict.fromkeys(net.doubts)):
        numbers = [str(k) for k, own in enumerate(net.doubts) if own == doubt]
        subject = f"{plural('Source', len(numbers))} {join_words(numbers)}"
        lines.append(f"{subject}{': each' * (len(numbers) > 1)} {doubt}.")
    if "local" in net.kinds:
        lines.append(
            "A local link is a wave in one patch, and no coupling between regions."
        )
    if any(len(sources) > 2 for sources in net.networks):
        lines.append(
            "Two followers of one driver are linked too, with no tie of their own."
        )
    if net.pairs and net.density is not None and (place := _peak(net)):
        peak = net.sources.grid.pos[[net.density.argmax()]]
        if cdist(peak, net.sources.pos).min() > _AWAY:
            what = "difference" if net.conditions else "interaction"
            lines.append(
                f"The {what} as a whole is strongest {place}, where it is too spread out "
                "or too unsteady to form a link."
            )
    if net.pooled and (same := len(net.pooled.pairs) - _n_differing(net.pooled)):
        lines.append(
            f"Of the links of both conditions together (in .pooled), {same} "
            f"{agree('show', same)} no difference."
        )
    if net.pairs and net.parameters["n_bootstraps"] < FEW_SAMPLES:
        lines.append(
            f"With fewer than {FEW_SAMPLES} bootstrap samples no link is firm: in real "
            "recordings, many such links do not come back."
        )
    return lines


def _n_differing(pooled: Networks) -> int:
    p_values = pooled.difference_p_values
    return 0 if p_values is None else int(np.sum(p_values <= pooled.alpha))


def _peak(net: Networks) -> str:
    if net.density is None or not net.density.any():
        return ""
    return describe_peak(net.sources.grid, int(net.density.argmax()))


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


def _test(net: Networks) -> str:
    used = net.parameters
    null = "permutations" if net.conditions else f"resamples of the {used['null']} null"
    vote = (
        f" {used['n_bootstraps']} bootstrap samples voted on the links, and a firm link is "
        f"in at least {FIRM:.0%} of them."
    )
    return (
        f"Tested with {used['n_resamples']} {null}, on {net.n_units} independent epochs "
        f"and {len(used['picks'])} channels, at alpha = {net.alpha:g}."
    ) + vote * (net.candidates is not None)
