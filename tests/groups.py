"""Groups of subjects whose links are unrelated, or shared, on the template's cortex."""

import numpy as np

from mne_connect_music.connectivity.groups.link_tests import (
    SharingSettings,
    find_shared_links,
    find_shared_places,
)
from mne_connect_music.connectivity.groups.subject_links import GroupLinks

LINK = np.array([(-35, -60, 45), (40, 20, 40)])  # MNI, in mm
SHORT_LINK = np.array([(-35, -60, 45), (-40, -20, 50)])
OCCIPITAL = (-3, -68, 5)
ALPHA = (20, 11, 8)  # the spread of real sources of alpha with closed eyes
SPOTS = [*LINK, OCCIPITAL, (35, -60, 45), (-40, 20, 40)]


class Study:
    """Draws links as pairs of voxels of ``pos``, which is in MNI space and metres."""

    def __init__(self, pos, seed):
        self.pos, self.mm, self.rng = pos, 1e3 * pos, np.random.default_rng(seed)

    def end(self, center=None, spread=0):
        """Draw a voxel near a centre, or anywhere."""
        if center is None:
            return self.rng.integers(len(self.mm))
        chances = np.exp(-0.5 * np.sum(((self.mm - center) / spread) ** 2, axis=1))
        return self.rng.choice(len(self.mm), p=chances / chances.sum())

    def link(self, center=None, spread=0, lengths=(1, np.inf)):
        """Draw both ends independently, until their distance is within ``lengths``."""
        while True:
            pair = [self.end(center, spread) for _ in range(2)]
            if lengths[0] <= np.linalg.norm(np.subtract(*self.mm[pair])) < lengths[1]:
                return pair

    def shared(self, count, total=16, scatter=5, link=LINK, others=0):
        """Give ``count`` subjects the link, the rest another, and all some ``others``."""
        first = [[self.end(end, scatter) for end in link] for _ in range(count)]
        first += [self.link() for _ in range(total - count)]
        return [[pair, *(self.link() for _ in range(others))] for pair in first]

    def each(self, draw, total=16, counts=(1,)):
        """Give each subject one of ``counts`` links."""
        return [[draw() for _ in range(self.rng.choice(counts))] for _ in range(total)]

    def network(self, sources, share=1.0, star=False):
        """Link a driver and its followers, and these with each other, as results do."""
        pairs = [
            [a, b]
            for k, a in enumerate(sources[:1] if star else sources)
            for b in sources[k + 1 :]
        ]
        return [pair for pair in pairs if pair[0] != pair[1] and self.rng.random() < share]

    def anywhere(self, count=4):
        return self.network([self.end() for _ in range(count)])

    def at_spots(self, count=4, **options):
        return self.network([self.end(spot, 5) for spot in SPOTS[:count]], **options)

    def test(self, subjects, local=False, n_resamples=99):
        """Return the centres of the significant clusters, or places, in mm."""
        voxels = [np.array(pairs) for pairs in subjects if pairs]
        settings = SharingSettings(
            0.02, 0.02, n_resamples, 0.05, self.rng.integers(2**31), 1
        )
        find = find_shared_places if local else find_shared_links
        tested = find(GroupLinks([self.pos] * len(voxels), voxels), settings)
        return 1e3 * tested.clusters.centers[tested.p_values <= 0.05]


def _spot(s):
    return s.end(SPOTS[s.rng.integers(len(SPOTS))], 5)


UNRELATED = {
    "Ends anywhere": lambda s: s.each(s.link),
    "Ends crowd as alpha sources do": lambda s: s.each(lambda: s.link(OCCIPITAL, ALPHA)),
    "The same, 0 to 4 links each": lambda s: s.each(
        lambda: s.link(OCCIPITAL, ALPHA), counts=range(5)
    ),
    "The same, distant links only": lambda s: s.each(
        lambda: s.link(OCCIPITAL, ALPHA, (30, np.inf))
    ),
    "The same, 6 subjects": lambda s: s.each(lambda: s.link(OCCIPITAL, ALPHA), 6),
    "One spot, s.d. 10 mm": lambda s: s.each(lambda: s.link(OCCIPITAL, 10)),
    "Five spots, s.d. 5 mm": lambda s: s.each(lambda: [_spot(s), _spot(s)]),
    "Links of 3 to 4 cm anywhere, 2 each": lambda s: s.each(
        lambda: s.link(lengths=(30, 40)), counts=(2,)
    ),
    "Links of 5 to 6 cm anywhere, 2 each of 30": lambda s: s.each(
        lambda: s.link(lengths=(50, 60)), 30, (2,)
    ),
    "Networks of 4 sources anywhere": lambda s: [s.anywhere() for _ in range(12)],
    "Networks of 5 sources in the crowd": lambda s: [
        s.network([s.end(OCCIPITAL, ALPHA) for _ in range(5)]) for _ in range(12)
    ],
    "Stars on one hub, with 4 followers anywhere": lambda s: [
        s.network([s.end(LINK[0], 4), *(s.end() for _ in range(4))], star=True)
        for _ in range(12)
    ],
    "Five spots, any 4 in 10 of their links": lambda s: [
        s.at_spots(5, share=0.4) for _ in range(12)
    ],
    "A hub, with partners anywhere": lambda s: s.each(lambda: [s.end(LINK[0], 4), s.end()]),
    "A hub, with partners in a region of s.d. 25 mm": lambda s: s.each(
        lambda: [s.end(LINK[1], 4), s.end(OCCIPITAL, 25)]
    ),
}
SHARED = {
    "4 of 16 subjects": lambda s: s.shared(4),
    "8 of 16": lambda s: s.shared(8),
    "16 of 16": lambda s: s.shared(16),
    "4 of 4": lambda s: s.shared(4, 4),
    "8 of 16, 3 more links each": lambda s: s.shared(8, others=3),
    "8 of 16, scatter 8 mm": lambda s: s.shared(8, scatter=8),
    "8 of 16, a link of 4 cm": lambda s: s.shared(8, link=SHORT_LINK),
    "A network of 4 sources in 6 of 12, others' anywhere": lambda s: [
        s.at_spots() if k % 2 else s.anywhere() for k in range(12)
    ],
    "A network of 4 sources in 12 of 12": lambda s: [s.at_spots() for _ in range(12)],
    "A star of 4 sources in 12 of 12": lambda s: [s.at_spots(star=True) for _ in range(12)],
    "6 of 12, beside networks anywhere": lambda s: [
        links + s.anywhere() for links in s.shared(6, 12)
    ],
    "8 of 16, the others' ends crowd": lambda s: (
        s.shared(8, 8) + s.each(lambda: s.link(OCCIPITAL, ALPHA), 8)
    ),
}
