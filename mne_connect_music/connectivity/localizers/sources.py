"""The sources that a localiser found."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..._docs import fill_doc
from ..._references import paragraphs
from ..._result import Result
from ..._words import count, in_band
from ...adapters.head.anatomy import SubjectsDir, position_columns
from ...adapters.head.grid import Estimate, SourceGrid
from ...adapters.head.leadfield import LeadField
from ...adapters.head.places import explain_places, places
from ...adapters.sensors.space import SensorSpace
from ...core.linalg import Array
from ...core.localize.scmusic import MusicFit
from ...wording.analysis import describe_fit, describe_localiser, describe_vote
from ...wording.data import describe_contrast, describe_spectra
from ...wording.head import describe_head, describe_naming

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from nibabel import Nifti1Image
    from numpy.typing import ArrayLike
    from pandas import DataFrame

    from ...viz.figure import AxesLike


@dataclass(kw_only=True, repr=False, eq=False)
class Sources(Result):
    """Dipoles from MUSIC, RAP-MUSIC or SC-MUSIC. ``len(sources)`` is their number.

    Attributes
    ----------
    indices : array, shape (n_sources,)
        The voxels, as rows of ``forward['source_rr']``.
    ori : array, shape (n_sources, 3)
        The unit orientations in head coordinates. Their signs are arbitrary.
    scores : array, shape (n_sources,)
        The squared cosine between each source and the signal subspace; 1 is a perfect fit.
    cos2 : array, shape (n_voxels, n_sources)
        That score at every voxel, from the scan that placed each source.
    patterns : instance of Evoked
        The field of each source as a dipole of 1 Am, after projectors and the average
        reference. Source k is at time k.
    n_iter : int
        The number of SC-MUSIC's sweeps; 1 for the other localisers.
    converged : bool
        Whether SC-MUSIC settled. If not, this is the best state that it reached.
    notes : list of str
        What was done to the data, such as dropping channels.
    parameters : dict
        The method, band, subspace, channels and other options.
    """

    indices: Array
    ori: Array
    scores: Array
    cos2: Array
    patterns: mne.Evoked
    n_iter: int
    converged: bool
    notes: list[str]
    _grid: SourceGrid

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def grid(self) -> SourceGrid:
        """The voxels that were scanned.

        :meta private:
        """
        return self._grid

    @property
    def method(self) -> str:
        """The localiser's name.

        :meta private:
        """
        return self.parameters["method"]

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and highest frequency that the sources were found at.

        :meta private:
        """
        return self.parameters["fmin"], self.parameters["fmax"]

    @property
    def pos(self) -> Array:
        """The (n_sources, 3) positions in head coordinates, in metres."""
        return self._grid.pos[self.indices]

    @property
    def stc(self) -> Estimate | None:
        """The maps 1 / (1 - cos²), with source k at time k; None if there is no source."""
        if not len(self):
            return None
        return self._grid.to_stc(1 / np.maximum(1 - self.cos2, 1e-12))

    @property
    def dipoles(self) -> mne.Dipole:
        """The sources as MNE's dipoles, with source k at time k.

        MUSIC finds no amplitude, so each has a nominal 1 nAm. ``gof`` is 100 cos².
        """
        times = np.arange(len(self), dtype=float)
        amplitude = np.full(len(self), 1e-9)
        return mne.Dipole(times, self.pos, amplitude, self.ori.copy(), 100 * self.scores)

    @fill_doc
    def to_data_frame(self, *, subjects_dir: SubjectsDir = None) -> DataFrame:
        """List the sources.

        Parameters
        ----------
        {subjects_dir}

        Returns
        -------
        table : instance of DataFrame
            One row for each source, with its region, MNI305 and head coordinates, score
            and orientation. MNI coordinates and regions are missing without the anatomy.
        """
        import pandas as pd

        return pd.DataFrame(
            {"source": np.arange(len(self))}
            | position_columns(self._grid, self.indices, subjects_dir)
            | {"voxel": self.indices, "score": self.scores}
            | dict(zip(("ori_x", "ori_y", "ori_z"), self.ori.T, strict=True))
        )

    def to_nifti(self) -> Nifti1Image:
        """Export the maps of a volume source space.

        Returns
        -------
        image : instance of Nifti1Image
            One volume for each source. Write it with ``image.to_filename``.
        """
        return self._grid.to_nifti(self.stc)

    @fill_doc
    def plot(
        self, *, subjects_dir: SubjectsDir = None, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot the sources in a glass brain, or in the outline of the source space.

        Parameters
        ----------
        {subjects_dir}
        {axes}
        {show_and_figure}
        """
        from ...viz.glass import plot_sources

        return plot_sources(self, subjects_dir=subjects_dir, axes=axes, show=show)

    @fill_doc
    def plot_3d(
        self,
        *,
        subjects_dir: SubjectsDir = None,
        links: ArrayLike = (),
        weights: ArrayLike | None = None,
        directed: bool | ArrayLike = False,
        **kwargs: Any,
    ) -> mne.viz.Brain:
        """Show the maps and the sources in MNE's 3D viewer.

        Parameters
        ----------
        {subjects_dir}
        links, weights, directed : array
            Pairs of sources to join, as in :func:`plot_links`.
        **kwargs
            Options of :func:`mne.viz.plot_source_estimates`.

        Returns
        -------
        brain : instance of Brain
            The viewer.
        """
        from ...viz.brain import plot_sources_3d

        kwargs |= {"subjects_dir": subjects_dir, "weights": weights, "directed": directed}
        return plot_sources_3d(self, links, kwargs)

    def _describe(self) -> str:
        if not len(self):
            return "<Sources | none>"
        lines = [
            f"<Sources | {len(self)} by {self.method} {in_band(*self.band)}, subspace "
            f"{self.parameters['subspace']!r}{', not converged' * (not self.converged)}>"
        ]
        found = places(self._grid, self.indices)
        for k, (place, score) in enumerate(zip(found, self.scores, strict=True)):
            lines.append(f"  {k}: {place}, cos² {score:.3f}")
        return "\n".join(lines + explain_places(found) + self.notes)

    def _finding(self) -> list[str]:
        if not len(self):
            return ["There are no sources."]
        return [
            f"{self.method} placed {count(len(self), 'source')} {in_band(*self.band)}"
            f"{', and did not settle' * (not self.converged)}.",
            "A localiser always gives sources, and has no test against chance.",
            *explain_places(places(self._grid, self.indices)),
        ]

    def _quality(self) -> list[str]:
        return self.notes

    def _methods(self) -> str:
        used = self.parameters
        return paragraphs(
            describe_spectra(used),
            [describe_head(self._grid), *describe_naming(places(self._grid, self.indices))],
            [*describe_contrast(used), *self._fit_methods()],
        )

    def _fit_methods(self) -> list[str]:
        """Describe the fit, and how the sources that are held here came from it."""
        used = self.parameters
        if not len(self):
            return ["No source was kept."]
        held = count(len(self), "source")
        if "n_slots" in used:
            origin = (
                f"The sources are those of find_networks {in_band(*self.band)}. The "
                "methods of its result describe the choice of frequencies and the tests."
            )
            return [origin, *describe_fit(used), *describe_vote(used), f"That left {held}."]
        if "n_resamples" in used or len(self) != used["n_sources"]:
            outcome = (
                f"The scan had peaks for only {held}."
                if self.method == "MUSIC"
                else f"The {held} here are the ends of the links that find_networks "
                "reported. The methods of its result say how the scans were weighted, and "
                "how the tests and any bootstrap chose and placed these."
            )
        elif self.method == "SC-MUSIC":
            outcome = (
                f"They settled within {count(self.n_iter, 'sweep')}."
                if self.converged
                else "They did not settle, and the best state was kept."
            )
        else:
            outcome = ""
        return [describe_localiser(used), outcome]

    def _table(self) -> DataFrame:
        import pandas as pd

        found = list(map(str, places(self._grid, self.indices)))
        return pd.DataFrame(
            {"Source": range(len(self)), "Place": found, "cos²": self.scores}
        )

    def _tables(self) -> dict[str, DataFrame]:
        return {"": self.to_data_frame()}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        from ...viz.glass import source_figures

        return source_figures(self)


def make_sources(
    fit: MusicFit,
    lead: LeadField,
    space: SensorSpace,
    parameters: dict[str, Any],
    notes: list[str],
) -> Sources:
    """Wrap a fit as a result."""
    ori, fields = lead.dipoles(fit.voxels, fit.topographies)
    return Sources(
        indices=fit.voxels,
        ori=ori,
        scores=fit.scores,
        cos2=fit.maps,
        patterns=space.to_evoked(fields.T, "source patterns"),
        n_iter=fit.n_iter,
        converged=fit.converged,
        notes=list(notes),
        _grid=lead.grid,
        parameters=parameters,
    )
