"""Links between sources, as all figures take them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._words import count, sentence_case
from ..core.linalg import Array

if TYPE_CHECKING:
    from ..connectivity.networks.result import Networks

FOLLOWERS = "Two followers of one driver are linked too."


def significant_links(net: Networks) -> tuple[Array, Array, Array]:
    """Return the (n, 2) links, leader first, their strengths, and which have a leader."""
    drivers = net.drivers
    pairs = [
        (j, i) if driver == j else (i, j)
        for (i, j), driver in zip(net.pairs, drivers, strict=True)
    ]
    links = np.array(pairs, int).reshape(-1, 2)
    directed = np.array([driver is not None for driver in drivers], bool)
    return links, net.strength[tuple(links.T)], directed


def describe_links(net: Networks) -> list[str]:
    """Give each link's ends, kind, strength and votes in a line."""
    lines = []
    for (i, j), kind, firm in zip(net.pairs, net.kinds, net.firm, strict=True):
        text = f"{i}-{j}: {kind}, {'firm' if firm else 'tentative'}"
        if np.isfinite(share := net.recurrence[i, j]):
            text += f" ({share:.0%} of votes)"
        text += f", strength {net.strength[i, j]:.2f}"
        if net.conditions:
            text += f", stronger in {net.conditions[net.stronger_in[i, j]]}"
        lines.append(text)
    return lines


def count_links(net: Networks, sources: Sequence[int] | None = None) -> str:
    """Count the firm and the tentative links of these sources, or of all."""
    links = zip(net.pairs, net.firm, strict=True)
    firm = [firm for (i, _), firm in links if sources is None or i in sources]
    if len(set(firm)) == 1:
        return count(len(firm), "firm link" if firm[0] else "tentative link")
    return f"{len(firm)} links, {sum(firm)} firm"


def describe_networks(net: Networks) -> list[str]:
    """Give each network's sources and links in a line."""
    return [
        f"Network {k}: sources {', '.join(map(str, sources))}; {count_links(net, sources)}"
        for k, sources in enumerate(net.networks)
    ]


def describe_sides(net: Networks) -> list[str]:
    """List the links that are stronger in each condition of a contrast."""
    lines = []
    for side, name in enumerate(net.conditions):
        if own := [f"{i}-{j}" for i, j in net.pairs if net.stronger_in[i, j] == side]:
            lines.append(f"Stronger in {name}: {', '.join(own)}.")
    return lines


def headline(net: Networks) -> str:
    """Say in one line what a figure of the result shows."""
    names = net.conditions
    what = f"difference between {names[0]} and {names[1]}" if names else "interaction"
    if net.p_value > net.alpha:
        caution = ": the sources may be noise" if len(net.sources) else ""
        return f"No {what} found (p = {net.p_value:.2g}){caution}"
    # The title must not name one condition above links that are stronger in the other.
    sides = {net.stronger_overall, *(net.stronger_in[pair] for pair in net.pairs)}
    if names and net.stronger_overall is not None and len(sides) == 1:
        what = f"more interaction in {names[net.stronger_overall]} than in "
        what += names[1 - net.stronger_overall]
    start = f"{sentence_case(what)} at {describe_band(net.sources.band)}"
    start += f" (p = {net.p_value:.2g})"
    if not net.pairs:
        return f"{start}, which could not be traced to single links"
    return f"{start}: {count(len(net.networks), 'network')} with {count_links(net)}"


def describe_band(band: tuple[float, float]) -> str:
    """Give the frequency or band of an analysis."""
    edges = dict.fromkeys(f"{edge:.4g}" for edge in band)
    return f"{'–'.join(edges)} Hz"


def check_positions(pos: ArrayLike) -> Array:
    """Require (n, 3) finite positions that can be in metres."""
    pos = np.array(pos, float)
    pos = pos if pos.size else pos.reshape(0, 3)
    if pos.ndim != 2 or pos.shape[1] != 3 or not np.isfinite(pos).all():
        raise ValueError(f"pos must be finite and of shape (n, 3), got shape {pos.shape}.")
    if np.abs(pos).max(initial=0) > 0.5:
        raise ValueError("pos lies far outside a head. Give it in metres, not millimetres.")
    return pos


def check_links(
    links: ArrayLike, weights: ArrayLike | None, n_nodes: int
) -> tuple[Array, Array]:
    """Require (n, 2) indices of nodes, and one weight for each; all 1 by default."""
    links = np.array(links)
    links = links if links.size else np.zeros((0, 2), int)
    if links.ndim != 2 or links.shape[1] != 2 or links.dtype.kind not in "iu":
        raise ValueError(
            "links must be pairs of indices, such as [(0, 1), (2, 3)], got an array of "
            f"{links.dtype} with shape {links.shape}."
        )
    if ((links < 0) | (links >= n_nodes)).any():
        raise ValueError(
            f"links must hold indices from 0 to below {n_nodes}, the number of positions, "
            f"got {links.min()} to {links.max()}."
        )
    weights = np.ones(len(links)) if weights is None else np.array(weights, float)
    if weights.shape != (len(links),) or not np.all(np.isfinite(weights) & (weights >= 0)):
        raise ValueError(
            f"weights must be {len(links)} finite numbers of at least 0, one for each "
            "link. Take the absolute value of a signed measure."
        )
    return links, weights


def require_sources(n_sources: int, chosen: ArrayLike | None = None) -> list[int]:
    """Return the numbers of the chosen sources, all by default, and require one."""
    if not n_sources:
        raise ValueError(
            "The result has no sources to draw. Print it to see what was tested, or "
            "call its plot method."
        )
    if chosen is None:
        return list(range(n_sources))
    numbers = np.atleast_1d(chosen)
    if (
        numbers.ndim != 1
        or not numbers.size
        or not np.isin(numbers, range(n_sources)).all()
    ):
        raise ValueError(
            f"sources must be numbers from 0 to {n_sources - 1}, got {chosen!r}."
        )
    return [int(number) for number in numbers]


def scale_maps(maps: Array) -> Array:
    """Scale each column's logarithm from 0 to 1: a scan's peak is a narrow pole."""
    maps = np.log(np.maximum(maps, 1))
    span = np.ptp(maps, axis=0)
    return (maps - maps.min(axis=0)) / np.where(span > 0, span, 1)
