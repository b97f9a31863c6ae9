"""Links that come back: the bootstrap samples vote.

One fit of many sources, in a subspace with model errors, is unstable. The links that many
samples agree on are the ones that come back in new data, and their mean is more precise.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..linalg import Array
from ..stats.clusters import find_clusters, link_distances

# Metres, at both ends, within which two links are the same. A sample has twice the noise
# of the data, and at 25 mm weak planted links lost too many of their votes.
RADIUS = 0.03
# The shares of votes that a link needs. A field that is wider than a dipole's gives its
# source weaker side links to far places, and those seldom come back. So they need more,
# unless they have nearly (``MAIN_COUPLING``) the largest coupling of both their ends.
MAJORITY, SIDE_MAJORITY, MAIN_COUPLING = 0.4, 0.75, 0.9
# Set so that about as many such links come back in real recordings (doc/validation.md).
FIRM = 0.85
MOST_LINKS = 15  # those with the most votes; no figure can show more
MOST_SOURCES = 16  # beyond these, or two thirds of the rank, nulling filters pass noise
FEW_SAMPLES = 20  # with fewer, a share is too rough to call a link firm
# A bootstrap sample has twice the noise of the data, so it votes at this many alphas.
LENIENCE = 2
_FEW = 0.2  # half of MAJORITY: below this share, a link is not even listed as a candidate
_SEEDS = 20  # samples to start from: a link with 40% is missed once in 27000


class Samples(NamedTuple):
    """The fits of all samples: (n_samples, n_sources, ...) arrays, and their links."""

    pos: Array
    topographies: Array
    significant: Array


class VotedLink(NamedTuple):
    """The samples that have a link, and in each the (n, 2) sources at its ends."""

    samples: Array
    ends: Array
    recurrence: float


class Consensus(NamedTuple):
    """Sources at their mean positions, their spreads, and the (n, 2) links between them."""

    pos: Array
    topographies: Array
    spread: Array
    links: Array


def vote(fits: Samples) -> list[VotedLink]:
    """Gather the samples' links into those that recur, the most frequent first."""
    n_samples = len(fits.pos)
    sample, *sources = np.nonzero(np.triu(fits.significant, 1))
    pairs = np.column_stack(sources)
    pos = fits.pos[sample[:, None], pairs]
    found = find_clusters(
        pos, sample, RADIUS, fewest=_FEW * n_samples, seeds=sample < _SEEDS
    )
    links = []
    for label in range(len(found.centers)):
        members = np.flatnonzero(found.nearest & (found.labels == label))
        ends = _turn(pairs[members], found.swapped[members])
        ends = _match_ends(fits, sample[members], ends)
        links.append(VotedLink(sample[members], ends, len(members) / n_samples))
    return sorted(links, key=lambda link: -link.recurrence)


def average_ends(fits: Samples, links: list[VotedLink]) -> Consensus:
    """Average the links' ends. Ends that are one source in most samples stay one."""
    ends = [(link.samples, link.ends[:, k]) for link in links for k in (0, 1)]
    # For each end and sample, the slot of the fit that stands there, or -1.
    source = np.full((len(ends), len(fits.pos)), -1)
    for row, (samples, chosen) in zip(source, ends, strict=True):
        row[samples] = chosen
    both = (source[:, None] >= 0) & (source >= 0)
    same = np.sum(both & (source[:, None] == source), axis=-1) > both.sum(axis=-1) / 2
    labels = connected_components(same)[1]
    for k in np.flatnonzero(labels[::2] == labels[1::2]):  # a link keeps two ends
        labels[2 * k + 1] = labels.max() + 1
    pos, topographies, spread = [], [], []
    for label in range(labels.max(initial=-1) + 1):
        rows, samples = np.nonzero(source[labels == label] >= 0)
        # A source that is the end of several links counts once in its sample.
        members = tuple(
            np.unique([samples, source[labels == label][rows, samples]], axis=1)
        )
        pos.append(fits.pos[members].mean(axis=0))
        spread.append(np.sqrt(np.sum(fits.pos[members].var(axis=0))))
        topographies.append(_main_axis(fits.topographies[members]))
    return Consensus(
        np.reshape(pos, (-1, 3)),
        np.reshape(topographies, (-1, fits.topographies.shape[-1])),
        np.array(spread),
        labels.reshape(-1, 2),
    )


def recurrence(fits: Samples, links: Array) -> Array:
    """Return the share of samples that have each of these (n, 2, 3) links."""
    sample, *ends = np.nonzero(np.triu(fits.significant, 1))
    pos = fits.pos[sample[:, None], np.column_stack(ends)]
    counts = [len(np.unique(sample[row])) for row in are_same(links, pos)]
    return np.array(counts) / len(fits.pos)


def are_same(first: Array, second: Array) -> Array:
    """Say which of these (n, 2, 3) links lie within the radius of which of those."""
    return link_distances(first, second)[0] <= RADIUS


def _turn(ends: Array, turned: Array) -> Array:
    out = ends.copy()
    out[turned] = ends[turned, ::-1]
    return out


def _match_ends(fits: Samples, samples: Array, ends: Array) -> Array:
    """Sort a short link's ends by their fields, as their places are too alike."""
    pos = fits.pos[samples[:, None], ends].mean(axis=0)
    if np.linalg.norm(pos[0] - pos[1]) > RADIUS:
        return ends
    fields = fits.topographies[samples[:, None], ends]
    axes = fields[0]
    for _ in range(5):  # as in k-means: assign the ends, then average their fields again
        alike = (fields @ axes.T) ** 2
        turned = alike[:, 0, 1] + alike[:, 1, 0] > alike[:, 0, 0] + alike[:, 1, 1]
        axes = np.array([_main_axis(part) for part in _turn(fields, turned).swapaxes(0, 1)])
    return _turn(ends, turned)


def _main_axis(rows: Array) -> Array:
    """Average unit vectors whose signs are arbitrary."""
    return np.linalg.svd(rows, full_matrices=False)[2][0]
