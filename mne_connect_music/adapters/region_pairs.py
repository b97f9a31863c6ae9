"""A matrix between regions, fresh or read from a file, as a list of pairs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core.linalg import Array
from ..core.stats.standouts import FAR_OUT, Peers, bundle_heads, peer_quartiles

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity

ALPHA = 0.05  # the usual level: a saved matrix has p-values, and no level of its own


@dataclass(frozen=True)
class RegionPairs:
    """Each pair at its strongest frequency, and in its first component.

    ``values`` are without their bias where that is known, as ``label`` says. ``ends`` are
    the regions' centres, and NaN in matrices of earlier releases.
    """

    names: list[str]
    pairs: Array
    values: Array
    freqs: Array
    p_values: Array | None
    ends: Array
    label: str

    @classmethod
    def read(cls, matrix: SpectralConnectivity) -> RegionPairs:
        """Take the upper triangle. A file gives the ``attrs`` back as lists."""
        count, attrs = matrix.n_nodes, matrix.attrs
        data = matrix.get_data("raveled")
        if not (isinstance(matrix.indices, str) and matrix.indices == "all") or count < 2:
            raise ValueError(
                "This needs a full matrix between regions. Make it with "
                "compute_source_coupling."
            )
        pairs = np.transpose(np.triu_indices(count, 1))

        def upper(values: Array) -> Array:
            return np.reshape(values, (count, count, -1, len(matrix.freqs)))[*pairs.T, 0]

        values = upper(attrs.get("corrected", data))
        p_values = upper(attrs["p_values"]) if "p_values" in attrs else None
        best = values.argmax(axis=1)
        if p_values is not None:  # a frequency that passed the test goes first
            passed = np.where(p_values <= ALPHA, values, -np.inf)
            best = np.where(np.isfinite(passed).any(axis=1), passed.argmax(axis=1), best)
        rows = np.arange(len(pairs))
        pos = np.reshape(attrs.get("positions", np.full((count, 3), np.nan)), (count, 3))
        return cls(
            list(map(str, matrix.names)),
            pairs,
            values[rows, best],
            np.array(matrix.freqs)[best],
            None if p_values is None else p_values[rows, best],
            pos[pairs],
            "debiased " * ("corrected" in attrs) + str(matrix.method).upper(),
        )

    @cached_property
    def lengths(self) -> Array:
        """The distance between each pair's regions, in metres."""
        return np.linalg.norm(self.ends[:, 0] - self.ends[:, 1], axis=1)

    @cached_property
    def peers(self) -> Peers:
        """The quartiles among pairs as far apart."""
        return peer_quartiles(self.values, self.lengths)

    @property
    def comparable(self) -> bool:
        """Whether there are enough pairs of known length for any to stand out."""
        return bool(np.isfinite(self.peers.median).all())

    @property
    def passed(self) -> Array:
        """Whether each pair is significant; without a test, all count."""
        return np.isfinite(self.values) if self.p_values is None else self.p_values <= ALPHA

    @cached_property
    def leading(self) -> Array:
        """The pairs to show first, best first: those that stand out, if that can be said.

        Otherwise they are all that ``passed``, by their values.
        """
        score = self.peers.excess(self.values) if self.comparable else self.values
        kept = np.flatnonzero(self.passed & ((score > FAR_OUT) | (not self.comparable)))
        return kept[np.argsort(-score[kept], kind="stable")]

    @cached_property
    def bundles(self) -> dict[int, int]:
        """The best pair of each bundle of ``leading`` neighbours, and the bundle's size."""
        if not self.comparable:
            return dict.fromkeys(self.leading.tolist(), 1)
        heads, sizes = np.unique(bundle_heads(self.ends[self.leading]), return_counts=True)
        return dict(zip(self.leading[heads].tolist(), sizes.tolist(), strict=True))
