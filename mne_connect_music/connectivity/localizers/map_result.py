"""The result of ``compute_interaction_map``, and many subjects' on one source space."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._checks import check_type, list_names
from ..._docs import fill_doc
from ..._references import cite, paragraphs
from ..._result import Result, as_text
from ..._words import in_band, join_words
from ...adapters.head.anatomy import SubjectsDir, position_columns
from ...adapters.head.grid import Estimate, SourceGrid
from ...adapters.head.morphing import common_space
from ...core.linalg import Array
from ...core.localize.peaks import local_maxima
from ...quality.inspection import Quality
from ...wording.data import describe_spectra
from ...wording.head import describe_head, describe_peak
from ...wording.merging import merge_texts

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne.viz import Brain
    from pandas import DataFrame

    from ...viz.figure import AxesLike

_CLEAR = 3.0  # standard deviations: by chance the total is skewed, and 2 passes too often
_PEAK_DISTANCE, _MOST_PEAKS = 0.03, 5  # the maps are blurred over some centimetres


@dataclass(kw_only=True, repr=False, eq=False)
class InteractionMap(Result):
    """How much each place is coupled to the rest, from :func:`compute_interaction_map`.

    For a contrast, ``stc``, ``power`` and ``total`` are the first condition minus the
    second, and ``result['name']`` is the map of one.

    Attributes
    ----------
    maps : array, shape (n_conditions, n_voxels)
        The MIM between each position and all sensors. Without lagged interaction it
        scatters around 0. It is a coherence, and rises where a coupled rhythm is loud.
    powers : array, shape (n_conditions, n_voxels)
        The band's mean power density, standardised as by sLORETA, in (Am)²/Hz.
    totals : array, shape (n_conditions,)
        The global interaction measure (GIM) without its bias.
    chance : array, shape (n_conditions,)
        The standard deviation that a total has around 0 without lagged interaction.
    n_units : array, shape (n_conditions,)
        The number of independent epochs.
    grid : object
        The source positions, ``grid.pos``, in head coordinates.
    conditions : tuple of str
        The two conditions of a contrast, or none.
    subject_totals : dict
        For an average, each subject's ``totals``.
    quality : object | None
        What was wrong with the data, and what was done about it.
    notes : list of str
        The same in words.
    steps : list of str
        For an average, what its methods say of the subjects' data, heads and maps.
    parameters : dict
        The options.
    """

    maps: Array
    powers: Array
    totals: Array
    chance: Array
    n_units: Array
    grid: SourceGrid
    conditions: tuple[str, ...] = ()
    subject_totals: dict[str, Array] = field(default_factory=dict)
    quality: Quality | None = None
    notes: list[str] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)

    @property
    def values(self) -> Array:
        """The map, as one number for each source position."""
        return _net(self.maps)

    @property
    def stc(self) -> Estimate:
        """The map as a source estimate."""
        return self.grid.to_stc(self.values[:, None])

    @property
    def power(self) -> Estimate:
        """The band's power as a source estimate."""
        return self.grid.to_stc(_net(self.powers)[:, None])

    @property
    def total(self) -> float:
        """The interaction of the whole head: the GIM without its bias."""
        return float(_net(self.totals))

    @property
    def stronger_in(self) -> str | None:
        """The condition with the larger total. That is no test."""
        return self.conditions[int(self.total < 0)] if self.conditions else None

    @property
    def peak(self) -> int:
        """The source position with the most interaction, or the largest difference."""
        return int(self._sizes().argmax())

    def where(self) -> str:
        """Place the peak in words.

        :meta private:
        """
        return describe_peak(self.grid, self.peak)

    def __getitem__(self, condition: str) -> InteractionMap:
        if condition not in self.conditions:
            raise KeyError(
                f"There is no condition {condition!r}. The map has "
                f"{list_names(self.conditions) or 'none: compute it with a contrast'}."
            )
        own = [self.conditions.index(condition)]
        arrays = ("maps", "powers", "totals", "chance", "n_units")
        single = replace(
            self,
            **{name: getattr(self, name)[own] for name in arrays},
            conditions=(),
            subject_totals={name: both[own] for name, both in self.subject_totals.items()},
        )
        single.versions = self.versions
        return single

    @classmethod
    @fill_doc
    def average(
        cls,
        maps: Sequence[InteractionMap | str | PathLike[str]]
        | Mapping[str, InteractionMap | str | PathLike[str]],
        *,
        subjects_dir: SubjectsDir = None,
    ) -> InteractionMap:
        """Average subjects' maps, after morphing different anatomies to the template.

        Parameters
        ----------
        maps : list | dict
            One map, or its file, for each subject. A dict's keys name the subjects.
        {subjects_dir}

        Returns
        -------
        mean : instance of InteractionMap
            The mean map. Power is the geometric mean, as people differ in it by factors.
        """
        from ...io.results import read_result

        check_type("maps", maps, list | tuple | Mapping, "a list or a dict of maps")
        items = maps.items() if isinstance(maps, Mapping) else enumerate(maps)
        named = {
            str(name): read_result(item) if isinstance(item, str | PathLike) else item
            for name, item in items
        }
        if not named:
            raise ValueError("There are no maps to average. Give one for each subject.")
        stack = stack_maps(list(named), list(named.values()), subjects_dir)
        first = next(iter(named.values()))
        return cls(
            maps=stack.maps.mean(axis=0),
            powers=np.exp(stack.log_powers.mean(axis=0)),
            totals=stack.totals.mean(axis=0),
            chance=np.linalg.norm(stack.chance, axis=0) / len(named),
            n_units=stack.n_units.sum(axis=0),
            grid=stack.grid,
            conditions=first.conditions,
            subject_totals=dict(zip(named, stack.totals, strict=True)),
            notes=stack.notes,
            steps=stack.steps,
            parameters={name: first.parameters[name] for name in ("fmin", "fmax", "reg")},
        )

    @fill_doc
    def to_data_frame(self, *, subjects_dir: SubjectsDir = None) -> DataFrame:
        """List the map's highest peaks.

        Parameters
        ----------
        {subjects_dir}

        Returns
        -------
        table : instance of DataFrame
            One row for each peak, with its value and place. Peaks are not tested.
        """
        import pandas as pd

        peaks = local_maxima(self._sizes(), self.grid.pos, _PEAK_DISTANCE)[:_MOST_PEAKS]
        columns = {"voxel": peaks, "interaction": self.values[peaks]}
        return pd.DataFrame(columns | position_columns(self.grid, peaks, subjects_dir))

    @fill_doc
    def plot(
        self, *, subjects_dir: SubjectsDir = None, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot the map in a glass brain, above that of power.

        Parameters
        ----------
        {subjects_dir}
        axes : instance of Axes | list of Axes | None
            Two rows of three, or one to divide. ``None`` makes a new figure.
        {show_and_figure}
        """
        from ...viz.maps import plot_interaction_map

        return plot_interaction_map(self, subjects_dir, axes, show)

    @fill_doc
    def plot_3d(self, *, subjects_dir: SubjectsDir = None, **kwargs: Any) -> Brain:
        """Show the map in MNE's 3D viewer.

        Parameters
        ----------
        {subjects_dir}
        **kwargs
            Options of :func:`mne.viz.plot_source_estimates`.

        Returns
        -------
        brain : instance of Brain
            The viewer.
        """
        from ...viz.maps import show_map

        title = " minus ".join(self.conditions) or "Interaction (MIM)"
        return show_map(
            self.grid, self.values, bool(self.conditions), title, subjects_dir, kwargs
        )

    def account(self) -> list[str]:
        """Give the methods' paragraphs on the data, the head and the map.

        :meta private:
        """
        used = self.parameters
        return self.steps or [
            describe_spectra(used, self.quality),
            describe_head(self.grid),
            f"The cross-spectrum was averaged {self._band()}, and its imaginary part was "
            f"whitened by the real part (regularisation {used['reg']:g}). The map is the "
            f"multivariate interaction measure {cite('gim')} between each source position "
            "and all sensors, and the total is the global interaction measure. Their bias "
            "was removed by leaving out the product of each independent epoch with itself. "
            f"Power was mapped by sLORETA {cite('sloreta')}, regularised by 0.05.",
        ]

    def _sizes(self) -> Array:
        return np.abs(self.values) if self.conditions else self.values

    def _band(self) -> str:
        return in_band(self.parameters["fmin"], self.parameters["fmax"])

    def _describe(self) -> str:
        return as_text(self._finding() + self._quality())

    def _finding(self) -> list[str]:
        subjects = len(self.subject_totals)
        start = f"On average over {subjects} subjects, the" if subjects else "The"
        what = f"{start} interaction {self._band()}"
        if np.all(self.totals < _CLEAR * self.chance):
            return [
                f"{what} is not clearly above chance, so the map may be noise.",
                self._totals(),
            ]
        if not self.conditions:
            return [f"{what} is strongest {self.where()}.", self._totals()]
        side = self.conditions[int(self.values[self.peak] < 0)]
        first, second = self.powers[:, self.peak]
        return [
            f"{what} differs most {self.where()}, where it is stronger in {side}.",
            self._totals(),
            f"At that place, power in {self.conditions[0]} is {first / second:.2g} times "
            f"that in {self.conditions[1]}.",
        ]

    def _totals(self) -> str:
        if not self.conditions:
            return f"The total is {self.total:.2g}; chance gives 0 ± {self.chance[0]:.1g}."
        sides = zip(self.totals, self.conditions, strict=True)
        text = f"The total is {join_words(f'{x:.2g} in {name}' for x, name in sides)}"
        if not self.subject_totals:
            return f"{text}."
        changes = np.array(list(map(_net, self.subject_totals.values())))
        return (
            f"{text}, and larger in {self.stronger_in} for "
            f"{np.sum(changes * self.total > 0)} of {len(changes)} subjects."
        )

    def _quality(self) -> list[str]:
        return self.notes

    def _methods(self) -> str:
        last = []
        if self.conditions:
            last.append(
                "The map of {1} was subtracted from that of {0}.".format(*self.conditions)
            )
        if self.subject_totals:
            last.append(f"The maps of {len(self.subject_totals)} subjects were averaged.")
        *first, analysis = self.account()
        return paragraphs(*first, [analysis, *last])

    def _table(self) -> DataFrame:
        table = self.to_data_frame().dropna(axis=1, how="all")
        frame = "mni" if "mni_x_mm" in table else "head"
        return table.filter(regex=f"region|interaction|{frame}_")

    def _tables(self) -> dict[str, DataFrame]:
        return {"_peaks": self.to_data_frame()}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Interaction and power", self.plot(show=False)


class MapStack(NamedTuple):
    """Subjects' maps on one grid. The arrays start with (n_subjects, n_conditions)."""

    maps: Array
    log_powers: Array
    totals: Array
    chance: Array
    n_units: Array
    grid: SourceGrid
    steps: list[str]
    notes: list[str]


def stack_maps(
    subjects: list[str], items: list[Any], subjects_dir: SubjectsDir
) -> MapStack:
    """Check that the maps are of one analysis, and bring them to one source space."""
    rows = []
    for name, item in zip(subjects, items, strict=True):
        check_type(
            f"The map of the subject {name}", item, InteractionMap, "an InteractionMap"
        )
        if set(item.conditions) != set(items[0].conditions):
            a, b = (
                " against ".join(x.conditions) or "no contrast" for x in (items[0], item)
            )
            raise ValueError(
                f"The subject {subjects[0]} has {a}, and the subject {name} has {b}. Give "
                "maps of one analysis, or take one condition, as in result['name']."
            )
        rows.append([item.conditions.index(side) for side in items[0].conditions] or [0])
    grid, morphs, how = common_space(subjects, [item.grid for item in items], subjects_dir)

    def gather(name: str) -> list[Array]:
        return [getattr(item, name)[own] for item, own in zip(items, rows, strict=True)]

    maps, powers = (
        np.array([x @ morph.T for x, morph in zip(gather(name), morphs, strict=True)])
        for name in ("maps", "powers")
    )
    # The two conditions of one contrast are one recording.
    told = {(name, *x.account()): 0 for name, x in zip(subjects, items, strict=True)}
    data, head, analysis = map(merge_texts, list(zip(*told, strict=True))[1:])
    notes = band_notes([(x.parameters["fmin"], x.parameters["fmax"]) for x in items])
    if len({item.parameters["reg"] for item in items}) > 1:
        raise ValueError(
            "The maps differ in reg, which sets their scale. Compute all alike."
        )
    return MapStack(
        maps,
        np.log(np.maximum(powers, 1e-300)),  # a voxel that no sensor sees has none
        np.array(gather("totals")),
        np.array(gather("chance")),
        np.array(gather("n_units")),
        grid,
        [data, head, f"{analysis} {how}".strip()],
        notes,
    )


def band_notes(bands: Sequence[tuple[float, float]]) -> list[str]:
    """Caution if the subjects' bands differ."""
    listed = sorted({f"{low:.3g}-{high:.3g}" for low, high in bands})
    if len(listed) == 1:
        return []
    return [f"The subjects were measured in different bands: {list_names(listed)} Hz."]


def _net(values: Array) -> Array:
    """Return the only condition, or the first minus the second."""
    return values[0] - values[1:].sum(axis=0)
