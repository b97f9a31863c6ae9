"""What each column of the tables of ``find_networks`` means, for their sidecars."""

# In a name, "{}" is the suffix of a link's end. In a text, it is that end or the source.
_OF_A_SOURCE = {
    "region{}": "The atlas region at {}.",
    **{f"mni_{x}{{}}_mm": f"The MNI305 {x} coordinate of {{}}." for x in "xyz"},
    **{
        f"head_{x}{{}}_mm": f"The {x} coordinate of {{}} in the head's frame."
        for x in "xyz"
    },
    "displacement{}_mm": "The root mean square distance by which {} moves between "
    "bootstrap samples. Errors of the head model come on top.",
    "doubt{}": "Why {} may be no brain source at that place; n/a without a doubt.",
}
_SHARED = {
    "network": "The number of the network, a connected set of links; n/a without a link.",
    "coordinate_space": "The space of the MNI coordinates; n/a without the anatomy.",
}


def _about(suffix: str, source: str) -> dict[str, str]:
    return {name.format(suffix): text.format(source) for name, text in _OF_A_SOURCE.items()}


MEANINGS = {
    "networks": {
        "network": "The number of the network, a connected set of links.",
        "sources": "The numbers of its sources.",
        "regions": "The place of each of its sources.",
        "n_sources": "The number of its sources.",
        "n_links": "The number of its links. Two followers of one driver are linked too.",
        "n_firm": "How many of its links are firm.",
        "n_local": "How many of its links are local.",
        "n_doubted": "How many of its sources may be no brain source at their place.",
    },
    "pairs": _SHARED
    | _about("_i", "the first end")
    | _about("_j", "the second end")
    | {
        "source_i": "The source at the first end; n/a for a candidate with too few votes.",
        "source_j": "The source at the second end; n/a for a candidate.",
        "length_mm": "The distance between the ends.",
        "kind": "local if the ends are too close to tell apart, and otherwise distant.",
        "freq_hz": "The main frequency of the analysis.",
        "significant": "Whether the pair is a link.",
        "firm": "Whether it is a link with so many votes that it should come back in new "
        "data. Other links are tentative.",
        "score": "The scalar Wedge MUSIC score; 1 is no evidence of an isolated pair.",
        "p_value": "The pair against the best pair of each resample of the null.",
        "strength": "The size of the corrected imaginary coherency, from 0 to 1.",
        "strength_p_value": "The strength against the strongest pair of each resample.",
        "psi": "The phase slope index, positive where the first end leads.",
        "psi_std": "The jackknife error of the phase slope index.",
        "driver": "The source that leads; n/a where that is unclear.",
        "recurrence": "The pair's votes: the share of bootstrap samples that have it.",
        "stronger_in": "The condition in which the pair interacts more.",
        "difference": "The link's strength in the first condition less that in the second.",
        "difference_p_value": "The test of that difference, corrected for all links.",
    },
    "sources": _SHARED
    | _about("", "the source")
    | {
        f"ori_{x}": f"The {x} part of its unit orientation, in the head's frame."
        for x in "xyz"
    }
    | {
        "source": "The number of the source.",
        "voxel": "Its row in the source space.",
        "score": "The squared cosine between its field and the signal subspace.",
        "p_value": "Its score against that of the same rank in the resamples.",
    },
}
# The links of a contrast's two conditions together.
MEANINGS["pooled"] = MEANINGS["pairs"]
