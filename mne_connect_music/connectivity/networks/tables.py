"""A result of ``find_networks`` as tables, and what their columns mean."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...adapters.epochs.conditions import UNNAMED
from ...adapters.head.anatomy import SubjectsDir, position_columns
from ...adapters.head.places import places
from ...core.linalg import Array
from ...core.localize.nearness import is_local
from .summary import change

if TYPE_CHECKING:
    from .result import Networks

_NO_BREAK = "\N{NO-BREAK SPACE}"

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


def file_tables(net: Networks) -> dict[str, pd.DataFrame]:
    """Give the tables that are written to files, by the end of each file's name."""
    member = _membership(net)
    sources = net.sources.to_data_frame().assign(
        p_value=net.source_p_values,
        displacement_mm=1e3 * net.displacement,
        network=pd.array([member.get(k) for k in range(len(net.sources))], dtype="Int64"),
        doubt=_doubts(net),
    )
    tables = {
        "_networks": _networks(net),
        "_pairs": net.to_data_frame(),
        "_sources": sources,
    }
    if net.pooled is not None:
        tables["_pooled"] = net.pooled.to_data_frame().head(len(net.pooled.pairs))
    return tables


def all_pairs(net: Networks, subjects_dir: SubjectsDir) -> pd.DataFrame:
    """List the links, the other pairs of sources, and then the candidates."""
    firm, member = dict(zip(net.pairs, net.firm, strict=True)), _membership(net)
    pairs = [*firm, *(pair for pair in net.ranked_pairs if pair not in firm)]
    i, j = np.array(pairs, int).reshape(-1, 2).T
    voxels, spread = net.sources.indices, net.displacement
    columns = {"source_i": i, "source_j": j}
    columns |= _ends(net, voxels[i], voxels[j], spread[i] + spread[j], subjects_dir)
    columns |= {
        "significant": np.array([pair in firm for pair in pairs], bool),
        "score": net.scores[i, j],
        "p_value": net.p_values[i, j],
        "strength": net.strength[i, j],
        "strength_p_value": net.strength_p_values[i, j],
        "psi": net.psi[i, j],
        "psi_std": net.psi_std[i, j],
        "driver": pd.array([net.driver(*pair) for pair in pairs], dtype="Int64"),
        "recurrence": net.recurrence[i, j],
        "displacement_i_mm": 1e3 * spread[i],
        "displacement_j_mm": 1e3 * spread[j],
    }
    if net.conditions:
        # Conditions without names go by their arguments here, which programs rely on.
        names = (
            ("epochs", "contrast") if tuple(net.conditions) == UNNAMED else net.conditions
        )
        columns["stronger_in"] = [names[k] for k in net.stronger_in[i, j]]
    # New columns come last, so that programs which count columns keep working.
    columns |= {
        "network": pd.array([member[p[0]] if p in firm else None for p in pairs], "Int64"),
        "firm": np.array([firm.get(pair, False) for pair in pairs], bool),
        "doubt_i": _doubts(net)[i],
        "doubt_j": _doubts(net)[j],
    }
    if net.difference is not None and net.difference_p_values is not None:
        others = np.full(len(pairs) - len(firm), np.nan)
        columns["difference"] = np.r_[net.difference, others]
        columns["difference_p_value"] = np.r_[net.difference_p_values, others]
    table = pd.DataFrame(columns)
    if net.candidates is None or not len(net.candidates.voxels):
        return table
    first, second = net.candidates.voxels.T
    more = pd.DataFrame(_ends(net, first, second, 0.0, subjects_dir))
    more = more.assign(significant=False, firm=False, recurrence=net.candidates.recurrence)
    table = table.astype({"source_i": "Int64", "source_j": "Int64"})
    joined = pd.concat([table, more] if len(table) else [more], ignore_index=True)
    lacking = table.dtypes.drop(more.columns).to_dict()
    return joined.reindex(columns=table.columns).astype(lacking)


def link_table(net: Networks) -> pd.DataFrame:
    """List the links network by network, for people to read."""
    from ...viz.figure import source_color

    ends, member, rows = places(net.sources.grid, net.sources.indices), _membership(net), []
    space = "MNI305" if ends and ends[0].frame == "MNI" else "head"
    texts = [
        f"{k}: {place.name * bool(place.region)} {place.numbers.replace(' ', _NO_BREAK)}"
        + f" ({doubt})" * bool(doubt)
        for k, (place, doubt) in enumerate(zip(ends, _doubts(net), strict=True))
    ]
    links = zip(net.pairs, net.kinds, net.firm, net.drivers, strict=True)
    for (i, j), kind, firm, driver in sorted(links, key=lambda link: member[link[0][0]]):
        share = net.recurrence[i, j]
        row = {
            "Network": member[i],
            f"One end ({space}, mm)": texts[i],
            "The other": texts[j],
            "Link": ("firm" if firm else "tentative") + ", local" * (kind == "local"),
            "Votes": f"{share:.0%}" if np.isfinite(share) else "n/a",
            "Strength": f"{net.strength[i, j]:.2f}",
            "p": f"{net.p_values[i, j]:.2g}",
            "Leader": "unclear" if driver is None else f"source{_NO_BREAK}{driver}",
        }
        if net.conditions:
            row["Difference"] = change(net, net.pairs.index((i, j)))
        rows.append(row)
    table = pd.DataFrame(rows)
    table.attrs["row_colors"] = [source_color(k) for k in table.get("Network", [])]
    return table


def _networks(net: Networks) -> pd.DataFrame:
    ends, doubts = places(net.sources.grid, net.sources.indices), _doubts(net)
    links, rows = list(zip(net.pairs, net.firm, net.kinds, strict=True)), []
    for number, sources in enumerate(net.networks):
        own = [(firm, kind == "local") for (i, _), firm, kind in links if i in sources]
        rows.append(
            [
                number,
                ", ".join(map(str, sources)),
                "; ".join(ends[k].name for k in sources),
                len(sources),
                len(own),
                *np.sum(own, axis=0),
                sum(bool(doubts[k]) for k in sources),
            ]
        )
    names = "network sources regions n_sources n_links n_firm n_local n_doubted"
    return pd.DataFrame(rows, columns=names.split())


def _membership(net: Networks) -> dict[int, int]:
    """Give the network of each linked source."""
    return {k: number for number, sources in enumerate(net.networks) for k in sources}


def _doubts(net: Networks) -> Array:
    """Give each source's doubt, or None, which a file shows as missing."""
    return np.array(
        [text or None for text in net.doubts or [""] * len(net.sources)], object
    )


def _ends(
    net: Networks,
    first: Array,
    second: Array,
    spread: Array | float,
    subjects_dir: SubjectsDir,
) -> dict[str, ArrayLike]:
    """Give both regions, both MNI positions and both head positions, in that order."""
    grid = net.sources.grid
    columns = position_columns(grid, first, subjects_dir, "_i")
    columns |= position_columns(grid, second, subjects_dir, "_j")
    rank = ["region", "mni", "coordinate", "head"]
    order = sorted(columns, key=lambda name: rank.index(name.partition("_")[0]))
    length = np.linalg.norm(grid.pos[first] - grid.pos[second], axis=1)
    local = is_local(grid.pos[np.c_[first, second]], spread)
    return {name: columns[name] for name in order} | {
        "length_mm": 1e3 * length,
        "kind": np.where(local, "local", "distant").astype(object),
        "freq_hz": np.full(len(length), net.freq),
    }
