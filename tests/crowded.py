"""A result with 12 sources and 15 links of every kind, made by hand."""

from dataclasses import replace

import mne
import numpy as np

from mne_connect_music.adapters.head.grid import SourceGrid

NETWORKS = [[0, 1, 2, 6, 7, 9], [3, 4, 5, 8], [10, 11]]
FIRM = [(0, 1), (0, 9), (1, 2), (2, 9), (0, 7), (2, 6), (3, 4), (3, 5), (4, 8), (10, 11)]
TENTATIVE = [(0, 2), (1, 9), (6, 7), (4, 5), (5, 8)]
DOUBT = "may be what is left of the eyes"
# In head coordinates and mm. The links 6-7 and 4-8 are local.
PLACES = [(10, -55, 75), (-60, 20, 55), (-45, -35, 80), (40, 65, 65), (28, 0, 105)]
PLACES += [(58, -20, 50), (-30, -60, 45), (-15, -65, 45), (40, -10, 100), (-35, 5, 110)]
PLACES += [(-30, 55, 80), (30, 85, 30)]


def crowded(net, forward):
    """Move a result of four sources to the template, and fill in what figures read."""
    grid, rng = SourceGrid.from_forward(forward), np.random.default_rng(0)
    four, votes = np.arange(12) % 4, np.zeros((12, 12))
    for pair in FIRM + TENTATIVE:
        votes[pair] = votes[pair[::-1]] = 1.0 if pair in FIRM else 0.55
    patterns = mne.EvokedArray(1e-6 * rng.standard_normal((56, 12)), net.patterns.info)
    cos2 = rng.uniform(0, 0.9, (len(grid.pos), 12))
    sources = replace(
        net.sources,
        indices=grid.nearest(np.array(PLACES) / 1e3),
        ori=net.sources.ori[four],
        scores=net.sources.scores[four],
        cos2=cos2,
        patterns=patterns,
        _grid=grid,
    )
    matrices = (
        "p_values strength_p_values psi psi_std direction stronger_in coupling".split()
    )
    return replace(
        net,
        **{name: getattr(net, name)[..., four, :][..., four] for name in matrices},
        sources=sources,
        links=FIRM + TENTATIVE,
        recurrence=votes,
        scores=1 + rng.uniform(size=(12, 12)),  # which mixes the networks in ``pairs``
        strength=0.2 + 0.3 * votes,
        displacement=np.full(12, 0.005),
        nulls={name: net.nulls[name] for name in ("pairs", "strength")},
        source_p_values=net.source_p_values[four],
        patterns=patterns,
        density=cos2[:, 0],
        partner_scores=1 + cos2,
        candidates=None,
        doubts=[""] * 11 + [DOUBT],
    )
