"""A result of ``find_networks`` as tables."""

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

if TYPE_CHECKING:
    from .result import Networks

_NO_BREAK = "\N{NO-BREAK SPACE}"


def all_pairs(net: Networks, subjects_dir: SubjectsDir) -> pd.DataFrame:
    """List every pair of sources, and then the candidates."""
    pairs = net.ranked_pairs
    i, j = np.array(pairs, int).reshape(-1, 2).T
    voxels, spread = net.sources.indices, net.displacement
    columns = {"source_i": i, "source_j": j}
    columns |= _ends(net, voxels[i], voxels[j], spread[i] + spread[j], subjects_dir)
    columns |= {
        "significant": np.array([pair in net.pairs for pair in pairs], bool),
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
    table = pd.DataFrame(columns)
    if net.candidates is None or not len(net.candidates.voxels):
        return table
    first, second = net.candidates.voxels.T
    more = pd.DataFrame(_ends(net, first, second, 0.0, subjects_dir))
    more = more.assign(significant=False, recurrence=net.candidates.recurrence)
    table = table.astype({"source_i": "Int64", "source_j": "Int64"})
    joined = pd.concat([table, more] if len(table) else [more], ignore_index=True)
    lacking = table.dtypes.drop(more.columns).to_dict()
    return joined.reindex(columns=table.columns).astype(lacking)


def link_table(net: Networks) -> pd.DataFrame:
    """List the links alone, for people to read."""
    ends, rows = places(net.sources.grid, net.sources.indices), []
    space = "MNI305" if ends and ends[0].frame == "MNI" else "head"
    texts = [
        f"{k}: {place.name * bool(place.region)} {place.numbers.replace(' ', _NO_BREAK)}"
        for k, place in enumerate(ends)
    ]
    for (i, j), kind, driver in zip(net.pairs, net.kinds, net.drivers, strict=True):
        share = net.recurrence[i, j]
        row = {
            f"One end ({space}, mm)": texts[i],
            "The other": texts[j],
            "Kind": kind,
            "Strength": f"{net.strength[i, j]:.2f}",
            "p": f"{net.p_values[i, j]:.2g}",
            "Recurs": f"{share:.0%}" if np.isfinite(share) else "n/a",
            "Leads": "unclear" if driver is None else str(driver),
        }
        if net.conditions:
            row["Stronger in"] = net.conditions[net.stronger_in[i, j]]
        rows.append(row)
    return pd.DataFrame(rows)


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
