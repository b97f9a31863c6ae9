"""A result of ``find_networks`` in plain words."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from ...adapters.anatomy import describe_position
from ...template.subject import SUBJECT

if TYPE_CHECKING:
    from .result import Networks

_UNSTABLE = 0.02  # metres
_SHAKY = 0.7  # the share of bootstrap samples


def summarize(net: Networks) -> str:
    """Say what was found, and what the data leave open."""
    alpha, names = net.parameters["alpha"], net.parameters["contrast"]
    subject = "interaction"
    if names:
        subject = f"difference in interaction between {names[0]} and {names[1]}"
    used = net.sources.parameters
    where = f"at {net.freq:.4g} Hz"
    if used["fmin"] != used["fmax"]:
        where = f"in {used['fmin']:.4g}-{used['fmax']:.4g} Hz"

    if net.p_value > alpha:
        band = f"{net.parameters['fmin']:g}-{net.parameters['fmax']:g} Hz"
        lines = [
            f"No {subject} found in {band} (p = {net.p_value:.2g}).",
            "That does not show that there is none: it may be too weak for this much data, "
            "and coupling without a time lag cannot be told from volume conduction.",
        ]
        if len(net.sources):
            lines.append("The sources below were asked for by number, and may be noise.")
    else:
        count = len(net.pairs)
        lines = [
            f"Found {'a ' * bool(names)}{subject} {where} (p = {net.p_value:.2g}): "
            f"{len(net.sources)} sources, {count or 'no'} significant "
            f"link{'s' * (count != 1)}."
        ]
        if not count:
            lines.append(
                f"There is {'a ' * bool(names)}{subject}, but these data do not resolve "
                "the pairs: no two sources fit it better than chance. A longer recording "
                "or an individual head model may."
            )
        elif shaky := [f"{i} - {j}" for i, j in net.pairs if net.recurrence[i, j] < _SHAKY]:
            lines.append(
                "These data do not resolve the pairs for sure: under resampling, "
                f"{' and '.join(shaky)} often vanish{'es' * (len(shaky) == 1)}."
            )
    lines += _sources(net) + _links(net) + _cautions(net) + net.sources.notes
    method = "permutations" if names else f"resamples of the {net.parameters['null']} null"
    lines.append(
        f"Tested with {net.parameters['n_resamples']} {method}, on {net.n_units} "
        f"independent epochs and {len(net.parameters['picks'])} channels, "
        f"at alpha = {alpha:g}."
    )
    return "\n".join(
        line if k == 0 or line.startswith(" ") else textwrap.fill(line, 88)
        for k, line in enumerate(lines)
    )


def _sources(net: Networks) -> list[str]:
    lines = ["Sources, in head coordinates:"] if len(net.sources) else []
    for k, (pos, moved) in enumerate(zip(net.sources.pos, net.displacement, strict=True)):
        text = (
            f", moves {1e3 * moved:.0f} mm under resampling" if np.isfinite(moved) else ""
        )
        lines.append(f"  {k}: {describe_position(pos)}{text}")
    return lines


def _links(net: Networks) -> list[str]:
    lines = ["Links:"] if net.pairs else []
    for (i, j), driver in zip(net.pairs, net.drivers, strict=True):
        parts = [
            f"p = {net.p_values[i, j]:.2g}",
            f"strength {net.strength[i, j]:.2f}",
            "direction unclear" if driver is None else f"{driver} leads",
        ]
        if names := net.parameters["contrast"]:
            parts.append(f"stronger in {names[net.stronger_in[i, j]]}")
        if np.isfinite(net.recurrence[i, j]):
            parts.append(f"comes back in {net.recurrence[i, j]:.0%} of resamples")
        lines.append(f"  {i} - {j}: {', '.join(parts)}")
    return lines


def _cautions(net: Networks) -> list[str]:
    lines = []
    if len(unstable := np.flatnonzero(net.displacement > _UNSTABLE)):
        lines.append(
            f"Uncertain positions: source{'s' * (len(unstable) > 1)} "
            f"{', '.join(map(str, unstable))}. Other data from the same brain could put "
            "them centimetres away, so read them as rough regions."
        )
    if not net.sources.converged:
        lines.append("SC-MUSIC did not settle; the sources are the best state it reached.")
    if len(net.sources) and net.sources.grid.subject == SUBJECT:
        lines.append("The head is a template, which adds to the error of each position.")
    return lines
