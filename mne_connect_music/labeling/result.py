"""The labelled data set."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np
import pandas as pd

from .._checks import Seed, make_seed
from .._docs import fill_doc
from .._references import cite, paragraphs
from .._result import Result, as_text
from .._words import count, in_band
from ..adapters.head.grid import SourceGrid
from ..adapters.options import Rank
from ..adapters.sensors.space import patterns_to_evoked
from ..core.linalg import Array
from ..wording.head import describe_head
from .classes_and_noise import make_classes
from .rejection import BAND, describe_threshold
from .selection import SourceChoice, SourceTerms, take_rows

if TYPE_CHECKING:
    from ..viz.figure import AxesLike, Figure

_MOST_PATTERNS = 12  # that one figure has room for
_SPACES = {
    "ica": "FastICA",
    "mne": "minimum norm",
    "fitted ica": "the given ICA",
    "inverse operator": "the given inverse operator",
    "matrix": "the given filters",
}


class LabelOptions(NamedTuple):
    """The options as they were applied. They are the ``parameters`` of the result."""

    fmin: float
    fmax: float
    method: str
    duration: float
    reject: dict[str, float]
    sources: Array
    combine: Array | None
    n_components: int
    brain_threshold: float | None
    lambda2: float | None
    noise_cov: mne.Covariance | None
    rank: Rank
    seed: int


@dataclass(kw_only=True, repr=False, eq=False)
class PosthocLabels(Result):
    """Epochs of a recording, labelled with the band power of its own sources.

    It is made by :func:`~mne_connect_music.make_posthoc_labels`. All arrays follow the
    order of the columns of ``labels``.

    Attributes
    ----------
    epochs : instance of Epochs
        The band-passed epochs. Their events are samples of the recording, and their
        ``drop_log`` names the channel types that rejected the others.
    broadband : instance of Epochs
        The same epochs, unfiltered.
    labels : DataFrame, shape (n_epochs, n_sources)
        Each source's mean squared envelope. A column's name is its source's number.
    filters : array, shape (n_sources, n_channels)
        ``filters @ epochs.get_data()`` gives the sources' time courses.
    patterns : instance of Evoked
        The true patterns, one time point for each source: the field that goes with
        one unit of the source in the band. A perfect decoder finds these.
    variability : array, shape (n_sources,)
        The variance of each source's labels over the epochs.
    tertiles : array of str, shape (n_sources,)
        ``'low'``, ``'medium'`` or ``'high'``: the third in which a source's variability
        lies among all sources of the space, chosen or not.
    kept_share : float
        The share of the recording's duration that is in the epochs.
    n_rejected : dict
        How many epochs exceeded the threshold of each channel type.
    lambda2 : float | None
        The regularisation of a minimum norm estimate, scaled as in MNE.
    voxels : array, shape (n_sources,) | None
        Each source's index into ``forward['source_rr']``, if there is a head model.
    grid : SourceGrid | None
        The voxels of that model.
    brain_probability : array, shape (n_sources,) | None
        ICLabel's probability of brain activity, if the components were screened.
    unit : str
        The unit of the sources' time courses. Labels are in its square.
    notes : list of str
        What was dropped or changed on the way.
    parameters : dict
        The options and the seed.

    Examples
    --------
    >>> labelled.select("high").to_classes(3)
    """

    epochs: mne.BaseEpochs
    broadband: mne.BaseEpochs
    labels: pd.DataFrame
    filters: Array
    patterns: mne.Evoked
    variability: Array
    tertiles: Array
    kept_share: float
    n_rejected: dict[str, int]
    lambda2: float | None = None
    voxels: Array | None = None
    grid: SourceGrid | None = None
    brain_probability: Array | None = None
    unit: str = "a.u."
    notes: list[str] = field(default_factory=list)

    @fill_doc
    def select(
        self, sources: SourceTerms = None, *, n_sources: int | None = None, rng: Seed = None
    ) -> PosthocLabels:
        """Keep some of the sources.

        Parameters
        ----------
        sources : None | int | str | instance of Label | list
            Source numbers, tertiles (``'low'``, ``'medium'`` or ``'high'``), cortical
            labels or names of volumes. ``None`` is all.
        n_sources : int | None
            Draw this many of ``sources`` at random.
        {rng}

        Returns
        -------
        result : instance of PosthocLabels
            A new result, which shares its epochs with this one.
        """
        choice = SourceChoice(sources, n_sources, self.grid, make_seed(rng))
        rows = choice.rows(self.labels.columns.to_numpy(), self.tertiles, self.voxels)
        arrays = ("filters", "variability", "tertiles", "voxels", "brain_probability")
        patterns = self.patterns
        return replace(
            self,
            labels=self.labels.iloc[:, rows],
            patterns=patterns_to_evoked(
                patterns.data[:, rows], patterns.info, patterns.comment
            ),
            **take_rows(self, arrays, rows),
        )

    def to_classes(self, n_classes: int = 2) -> pd.DataFrame:
        """Cut each source's labels into classes of equal size.

        Parameters
        ----------
        n_classes : int
            The number of classes.

        Returns
        -------
        classes : DataFrame, shape (n_epochs, n_sources)
            0 for the lowest power, up to ``n_classes - 1``.
        """
        return make_classes(self.labels, n_classes)

    def to_data_frame(self) -> pd.DataFrame:
        """Describe the sources in a table.

        Returns
        -------
        table : DataFrame
            Each source's number, mean label, variability and tertile. Where they are
            known, also ICLabel's probability and the position ``x``, ``y``, ``z``, in
            metres and head coordinates.
        """
        table = pd.DataFrame(
            {
                "source": self.labels.columns,
                "mean": self.labels.mean().to_numpy(),
                "variability": self.variability,
                "tertile": self.tertiles,
            }
        )
        if self.brain_probability is not None:
            table["brain_probability"] = self.brain_probability
        if self.grid is not None:
            table[["x", "y", "z"]] = self.grid.pos[self.voxels]
        return table

    @fill_doc
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Plot how much of the recording was kept, and the sources' variability.

        Parameters
        ----------
        axes : list of Axes | None
            Two axes. ``None`` makes a new figure.
        {show_and_figure}
        """
        from ..viz.labeling import plot_data_set

        return plot_data_set(self, axes, show)

    @fill_doc
    def plot_patterns(
        self,
        sources: SourceTerms = None,
        *,
        ch_type: str | None = None,
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Plot the true patterns, each for its source's RMS amplitude.

        Parameters
        ----------
        sources : None | int | str | instance of Label | list
            Up to 12 sources, as in :meth:`select`. ``None`` takes the four most variable.
        ch_type : str | None
            The sensor type. ``None`` gives each type a row.
        axes : list of Axes | None
            One for each source and sensor type. ``None`` makes a new figure.
        {show_and_figure}
        """
        from ..viz.patterns import plot_patterns

        if sources is None:
            sources = self.labels.columns[np.argsort(-self.variability)[:4]]
        shown = self.select(sources)
        if len(shown.filters) > _MOST_PATTERNS:
            raise ValueError(
                f"{len(shown.filters)} patterns do not fit in a figure. Choose up to "
                f"{_MOST_PATTERNS}, for example with select(sources, n_sources=4)."
            )
        # The mean squared envelope is twice the mean square.
        fields = shown.patterns.data * np.sqrt(shown.labels.mean().to_numpy() / 2)
        titles = dict(enumerate(f"Source {number}" for number in shown.labels))
        return plot_patterns(
            fields.T, shown.patterns.info, titles, ch_type=ch_type, axes=axes, show=show
        )

    def _describe(self) -> str:
        options = LabelOptions(**self.parameters)
        space = _SPACES[options.method]
        if options.combine is not None:
            space += f", combined from {len(options.sources)}"
        n_sources, band = self.labels.shape[1], in_band(options.fmin, options.fmax)
        lines = [
            f"Post-hoc labels for {len(self.labels)} epochs: the power of "
            f"{count(n_sources, 'source')} ({space}) {band}.",
            f"The epochs last {options.duration:.3g} s and have "
            f"{len(self.epochs.ch_names)} channels; {self.kept_share:.0%} of the "
            "recording was kept.",
        ]
        lines += [
            f"The {kind} threshold of {describe_threshold(kind, options.reject[kind])} "
            f"removed {count} of {len(self.epochs.drop_log)} epochs."
            for kind, count in self.n_rejected.items()
        ]
        return as_text(lines + self.notes)

    def _methods(self) -> str:
        options, n_all = LabelOptions(**self.parameters), len(self.epochs.drop_log)
        steps = [
            f"A recording of {len(self.epochs.ch_names)} channels, sampled at "
            f"{self.epochs.info['sfreq']:.6g} Hz, was labelled post hoc "
            f"{cite('posthoc')}. It was cut into {n_all} epochs of {options.duration:.3g} "
            "s, none across a break or a bad annotation."
        ]
        if options.reject:
            limits = [
                f"{describe_threshold(*item)} ({item[0]})"
                for item in options.reject.items()
            ]
            steps.append(
                f"Of these, {n_all - len(self.labels)} were rejected for a peak-to-peak "
                f"amplitude above {' or '.join(limits)} at {BAND[0]:g}-{BAND[1]:g} Hz."
            )
        if "eeg" in self.epochs and options.method not in ("fitted ica", "matrix"):
            steps.append("EEG was put on the average reference.")
        if options.noise_cov is not None:
            steps.append("The data were whitened with a noise covariance.")
        if options.rank is not None:
            steps.append(f"Their rank was set to {options.rank!r}.")
        return paragraphs(steps, self._describe_labelling(options))

    def _describe_labelling(self, options: LabelOptions) -> list[str]:
        space = _SPACES[options.method]
        if options.method == "ica":
            space += f" on up to {options.n_components} principal components"
        if self.lambda2 is not None:
            tuned = options.method == "mne" and options.lambda2 is None
            space += (
                f" (λ² = {self.lambda2:.3g}{', by generalised cross-validation' * tuned})"
            )
        steps = [f"Sources came from {space}."]
        if self.grid is not None:
            steps.append(describe_head(self.grid))
        if options.brain_threshold is not None:
            steps.append(
                "Components were kept if ICLabel gave them a brain probability of at least "
                f"{options.brain_threshold:g}."
            )
        if options.combine is not None:
            steps.append(
                f"The time courses of {len(options.sources)} of them were combined."
            )
        steps.append(
            "The labels were the mean squared Hilbert envelope in each epoch, for "
            f"{count(self.labels.shape[1], 'source')}, after a "
            f"fifth-order Butterworth filter at {options.fmin:g}-{options.fmax:g} Hz had "
            "run forwards and backwards over the continuous data."
        )
        return steps

    def _table(self) -> pd.DataFrame:
        return self.to_data_frame().nlargest(20, "variability")

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"sources": self.to_data_frame(), "labels": self.labels}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        yield "Epochs and variability", self.plot(show=False)
        yield "True patterns", self.plot_patterns(show=False)
