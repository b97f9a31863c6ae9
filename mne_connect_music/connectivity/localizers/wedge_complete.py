"""Complete Wedge MUSIC: the best pairs of voxels, with no sources given."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import mne
import numpy as np

from ..._checks import check_count, check_memory, check_range
from ..._docs import fill_doc
from ..._parallel import map_tasks, one_blas_thread, split
from ..._progress import progress
from ..._references import cite, paragraphs
from ..._result import Result
from ..._words import count, join_words
from ...adapters.containers import to_connectivity
from ...adapters.head.anatomy import SubjectsDir, position_columns
from ...adapters.head.grid import Estimate, SourceGrid
from ...adapters.head.leadfield import check_forward, make_lead_field
from ...adapters.head.places import explain_places, places
from ...adapters.options import Options, SharedOptions
from ...core.linalg import Array
from ...core.localize.all_pairs import (
    SAME_INTERACTION,
    Partners,
    distinct_pairs,
    fit_pairs,
    score_block,
)
from ...core.localize.wedge_complete import PairProblem
from ...wording.analysis import describe_subspace
from ...wording.data import describe_contrast, describe_spectra
from ...wording.head import describe_head, describe_naming
from .inputs import band_spectra, check_n_sources, interaction_planes

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne_connectivity import SpectralConnectivity
    from pandas import DataFrame

    from ...viz.figure import AxesLike

# Voxels, up to which all pairs are solved, or refined. The cost grows with their square,
# so larger grids get a cheaper first pass.
_TINY, _SMALL = 120, 1200
_PREFER = "processes"  # threads would queue for the interpreter between small steps


@dataclass(kw_only=True, repr=False, eq=False)
class PairScan(Result):
    """The scores of all pairs of voxels, from :func:`apply_wedge_complete`.

    Attributes
    ----------
    pairs : array, shape (n_pairs, 2)
        Distinct pairs, best first, as rows of ``forward['source_rr']``.
    scores : array, shape (n_pairs,)
        Their Wedge MUSIC scores. They come with no p-value.
    voxels : array, shape (n_searched,)
        The voxels that were searched.
    partners, partner_scores : array, shape (n_searched,)
        The best other voxel for each, and its score.
    matrix : array, shape (n_searched, n_searched) | None
        All scores, if the search kept them.
    freq : float
        The mean frequency of the band, in Hz.
    notes : list of str
        What was done to the data, such as dropping channels.
    parameters : dict
        The options of the analysis.
    """

    pairs: Array
    scores: Array
    voxels: Array
    partners: Array
    partner_scores: Array
    matrix: Array | None
    freq: float
    notes: list[str]
    _grid: SourceGrid

    @property
    def grid(self) -> SourceGrid:
        """The voxels that were scanned.

        :meta private:
        """
        return self._grid

    @property
    def pos(self) -> Array:
        """The (n_pairs, 2, 3) positions in head coordinates, in metres."""
        return self._grid.pos[self.pairs]

    @property
    def stc(self) -> Estimate:
        """Each voxel's score with its best partner; 0 outside the search."""
        values = np.zeros((len(self._grid.pos), 1))
        values[self.voxels, 0] = self.partner_scores
        return self._grid.to_stc(values)

    @property
    def connectivity(self) -> SpectralConnectivity:
        """The scores between ``voxels``: the matrix, or else each one's best partner."""
        names = [f"voxel {voxel}" for voxel in self.voxels]
        if self.matrix is not None:
            return to_connectivity(self.matrix.reshape(-1, 1), [self.freq], names, "wedge")
        indices = (np.arange(len(names)), np.searchsorted(self.voxels, self.partners))
        scores = self.partner_scores[:, None]
        return to_connectivity(scores, [self.freq], names, "wedge", indices=indices)

    @fill_doc
    def to_data_frame(self, *, subjects_dir: SubjectsDir = None) -> DataFrame:
        """List the distinct pairs.

        Parameters
        ----------
        {subjects_dir}

        Returns
        -------
        table : instance of DataFrame
            One row for each pair, with its score and both positions.
        """
        import pandas as pd

        i, j = self.pairs.T
        return pd.DataFrame(
            {"voxel_i": i, "voxel_j": j, "score": self.scores}
            | position_columns(self._grid, i, subjects_dir, "_i")
            | position_columns(self._grid, j, subjects_dir, "_j")
        )

    @fill_doc
    def plot(
        self, *, subjects_dir: SubjectsDir = None, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot the distinct pairs in a glass brain, or in the source space's outline.

        Parameters
        ----------
        {subjects_dir}
        {axes}
        {show_and_figure}
        """
        from ...viz.glass import plot_pair_scan

        return plot_pair_scan(self, subjects_dir=subjects_dir, axes=axes, show=show)

    def _describe(self) -> str:
        lines = [f"<PairScan | {len(self.voxels)} voxels at {self.freq:.4g} Hz>"]
        for _, first, second, score in self._table().itertuples(index=False):
            lines.append(f"  {score:7.1f}  {first} and {second}")
        return "\n".join(lines + self._finding()[2:] + self.notes)

    def _finding(self) -> list[str]:
        return [
            f"The best pairs among {len(self.voxels)} voxels, at {self.freq:.4g} Hz.",
            "A search always gives pairs: these were not tested against chance.",
            *explain_places(places(self._grid, self.pairs.ravel())),
        ]

    def _quality(self) -> list[str]:
        return self.notes

    def _methods(self) -> str:
        used, grid = self.parameters, self._grid
        inside = f" in {join_words(used['labels'])}" if used.get("labels") else ""
        search = [
            f"In {describe_subspace(used)}, all pairs of {len(self.voxels)} positions"
            f"{inside} were scored by complete Wedge MUSIC {cite('wedge')}.",
            "A pair was dropped if a better one had both ends within "
            f"{1e3 * used['min_distance']:g} mm, or explained the same interaction (a "
            f"cosine above {SAME_INTERACTION:g} between their cross-spectra).",
            f"That left {count(len(self.pairs), 'pair')}"
            + (f", of at most {used['n_pairs']}." if "n_pairs" in used else "."),
        ]
        return paragraphs(
            describe_spectra(used),
            [describe_head(grid), *describe_naming(places(grid, self.pairs.ravel()))],
            [*describe_contrast(used), *search],
        )

    def _table(self) -> DataFrame:
        import pandas as pd

        first, second = (list(map(str, places(self._grid, end))) for end in self.pairs.T)
        columns = {"One end": first, "The other": second, "Score": self.scores}
        return pd.DataFrame({"Pair": range(len(first))} | columns)

    def _tables(self) -> dict[str, DataFrame]:
        return {"": self.to_data_frame()}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Best pairs", self.plot(show=False)


@mne.verbose
@fill_doc
def apply_wedge_complete(
    inst: Any,
    forward: mne.Forward,
    n_sources: int,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    subspace: str = "imcoh",
    contrast: Any = None,
    labels: Any = None,
    n_pairs: int = 10,
    min_distance: float = 0.02,
    keep_matrix: bool | None = None,
    reg: float = 0.05,
    info: mne.Info | None = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SharedOptions],
) -> PairScan:
    """Score every pair of voxels with Wedge MUSIC, and return the distinct best ones.

    Parameters
    ----------
    {inst}
    {forward}
    {n_sources}
    {band}
    subspace : 'imcoh' | 'imag'
        The signal subspace, as in :func:`apply_sc_music`.
    {contrast}
    labels : Label | str | list | None
        Search only inside these cortical labels, or volumes of these names.
    n_pairs : int
        The most pairs to return.
    min_distance : float
        Two pairs count as one if both their ends are this close, in metres.
    keep_matrix : bool | None
        Whether to keep all scores. ``None`` keeps them for up to 1200 voxels.
    {reg}
    {info}
    {n_jobs}
    {verbose}
    {options}

    Returns
    -------
    scan : instance of PairScan
        The pairs, and each voxel's best partner.

    Notes
    -----
    With free orientations and more than 120 voxels, the optimiser runs to its end only for
    each voxel's best partners, and in the matrix for all pairs with a voxel of the
    ``n_sources / 2`` best pairs. The other entries of the matrix can be too low.

    Examples
    --------
    >>> scan = epochs.apply_wedge_complete(forward, 4, fmin=9, fmax=11)
    >>> scan.pairs[:2]
    """
    check_forward(forward)
    n_pairs = check_count("n_pairs", n_pairs)
    min_distance = check_range("min_distance, in metres,", min_distance, 0, 0.2)
    chosen = Options.from_keywords(options)
    spectra = band_spectra(
        inst, fmin, fmax, chosen, forward=forward, contrast=contrast, info=info
    )
    lead = make_lead_field(forward, spectra.space)
    n_sources = check_n_sources(
        n_sources, spectra.space, len(lead.gain), subspace, recursive=False
    )
    voxels = np.arange(len(lead.grid.pos))
    listed = []
    if labels is not None:
        listed = list(labels) if isinstance(labels, list | tuple) else [labels]
        voxels = np.unique([v for label in listed for v in lead.grid.label_voxels(label)])
    if len(voxels) < 2:
        raise ValueError("A pair needs at least 2 voxels. Use more or larger labels.")
    matrix = None
    if len(voxels) <= _SMALL if keep_matrix is None else keep_matrix:
        remedy = "Pass keep_matrix=False, or use fewer voxels."
        check_memory(16.0 * len(voxels) ** 2, "The matrix of all pairs", remedy)
        matrix = np.zeros((len(voxels),) * 2)

    stages = _stages(len(lead.gain), len(voxels))
    # Of the progress bar: the pass over all pairs takes most of the time.
    shares = [20] + [1] * (len(stages) - 1 + (matrix is not None))
    with one_blas_thread(), progress("Scoring pairs", shares):
        planes = interaction_planes(spectra, n_sources, subspace, reg)
        problem = PairProblem(planes, lead.bases[:, voxels])
        partner, best = _search(problem, stages, matrix, n_jobs)
        pos = lead.grid.pos[voxels]
        pairs, scores = distinct_pairs(problem, pos, partner, best, n_pairs, min_distance)
        # The rows of the best pairs' ends are what users read, so they are solved in full.
        if matrix is not None and len(voxels) > _TINY and len(lead.gain) > 1:
            ends = np.unique(pairs[: n_sources // 2])
            rows = np.stack(np.meshgrid(ends, np.arange(len(voxels))), axis=-1)
            _rescore(problem, "solve", rows.reshape(-1, 2), matrix, n_jobs)
    own = {"n_sources": n_sources, "subspace": subspace, "reg": reg}
    own |= {"n_pairs": n_pairs, "min_distance": min_distance}
    own["labels"] = [getattr(x, "name", x) or "an unnamed label" for x in listed]
    return PairScan(
        pairs=voxels[pairs],
        scores=scores,
        voxels=voxels,
        partners=voxels[partner],
        partner_scores=best,
        matrix=matrix,
        freq=float(spectra.freqs[spectra.inside].mean()),
        notes=spectra.notes,
        _grid=lead.grid,
        parameters=spectra.parameters() | own,
    )


def _stages(n_ori: int, n_voxels: int) -> list[tuple[str, int]]:
    """List each method, and how many partners of each voxel it passes on.

    The cheap methods can only score too low, so each passes on more partners than are
    wanted. With fixed orientations there is nothing to optimise, and one pass is exact.
    The numbers of partners are a judgement between speed and a missed best partner.
    """
    stages = [("screen", 24), ("refine", 3), ("solve", 1)]
    return stages[2 if n_ori == 1 else (n_voxels <= _SMALL) + (n_voxels <= _TINY) :]


def _search(
    problem: PairProblem,
    stages: list[tuple[str, int]],
    matrix: Array | None,
    n_jobs: int | None,
) -> tuple[Array, Array]:
    """Score all pairs as well as their number allows, then the promising ones better."""
    n_voxels = problem.bases.shape[1]
    partners = Partners(n_voxels, stages[0][1])
    blocks = split(n_voxels, 32)
    outputs = map_tasks(
        score_block,
        (problem, stages[0][0]),
        blocks,
        n_jobs=n_jobs,
        message="Scoring pairs",
        prefer=_PREFER,
    )
    for rows, scores in zip(blocks, outputs, strict=True):
        partners.add_block(rows, scores)
        if matrix is not None:
            matrix[rows.start : rows.stop, rows.start :] = scores
    if matrix is not None:
        np.maximum(matrix, matrix.T, out=matrix)
    for (_, size), (method, _) in zip(stages, stages[1:], strict=False):
        partners.improve(_rescore(problem, method, partners.pairs(size), matrix, n_jobs))
    return partners.voxels[:, 0], partners.scores[:, 0]


def _rescore(
    problem: PairProblem,
    method: str,
    pairs: Array,
    matrix: Array | None,
    n_jobs: int | None,
) -> Array:
    batches = np.array_split(pairs, 2 * (len(pairs) // 4000 + 1))
    fits = map_tasks(
        fit_pairs,
        (problem, method),
        batches,
        n_jobs=n_jobs,
        message="Refining pairs",
        prefer=_PREFER,
    )
    scores = np.concatenate([fit.scores for fit in fits])
    if matrix is not None:
        for ends in (pairs.T, pairs.T[::-1]):
            np.maximum.at(matrix, tuple(ends), scores)
    return scores
