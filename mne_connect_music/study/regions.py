"""The subjects' region matrices: their files, and the pairs that stand out in many."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from .._words import join_words
from ..template.atlas import in_words
from .derivatives import Product

if TYPE_CHECKING:
    from ..connectivity.signals.region_matrix import RegionMatrix

_MOST_NAMED = 3


class GroupRegions(NamedTuple):
    """A row for each pair and condition, and the methods of each matrix."""

    table: pd.DataFrame
    methods: list[str]
    n_subjects: int

    def describe(self) -> list[str]:
        """Name the pairs that stand out in the most subjects."""
        lines = []
        for condition, rows in self.table.groupby("condition", sort=False, dropna=False):
            where = "" if pd.isna(condition) else f" in {condition}"
            named = [
                f"{in_words(row.region_0)} - {in_words(row.region_1)} ({row.n_stands_out})"
                for row in rows[rows["n_stands_out"] > 1][:_MOST_NAMED].itertuples()
            ]
            lines.append(
                f"Pairs of regions that stand out{where} in the most of {self.n_subjects} "
                f"subjects: {join_words(named)}."
                if named
                else f"No pair of regions stands out{where} in more than one subject."
            )
        return lines


def file_ends(conditions: Sequence[str]) -> dict[str, str]:
    """End the name of each condition's files. Its own name may not do for a file."""
    return {x: f"regions{k}" for k, x in enumerate(conditions, 1)} or {"": "regions"}


def read_matrices(product: Product, conditions: Sequence[str]) -> dict[str, RegionMatrix]:
    """Read a subject's matrices, by condition."""
    from mne_connectivity import read_connectivity

    from ..connectivity.signals.region_matrix import RegionMatrix

    return {
        side: RegionMatrix.adopt(read_connectivity(product.path(f"{end}.nc")))
        for side, end in file_ends(conditions).items()
    }


def sum_up(matrices: Mapping[str, Mapping[str, RegionMatrix]]) -> GroupRegions:
    """Average each pair over the subjects who have it, and count where it stands out."""
    flat = [(side, x) for own in matrices.values() for side, x in own.items()]
    rows = pd.concat([x.to_data_frame().assign(condition=side or None) for side, x in flat])
    table = rows.groupby(
        ["condition", "region_0", "region_1"], sort=False, dropna=False
    ).agg(
        n_stands_out=("stands_out", "sum"),
        n_subjects=("value", "count"),
        mean=("value", "mean"),
        mean_excess=("excess", "mean"),
    )
    table = table.reset_index().sort_values(
        ["n_stands_out", "mean_excess"], ascending=False
    )
    return GroupRegions(table, [x.methods for _, x in flat], len(matrices))
