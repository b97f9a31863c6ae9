"""The result of a SPoC analysis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np
import pandas as pd

from .._checks import check_option, check_type
from .._docs import fill_doc
from .._result import Result, as_text
from ..adapters.head.anatomy import SubjectsDir
from ..adapters.head.grid import SourceGrid
from ..adapters.sensors.channels import choose_channels
from ..adapters.sensors.signals import Indices, pick_components
from ..adapters.sensors.space import make_sensor_space, patterns_to_evoked
from ..core.linalg import Array
from ..quality.inspection import Quality
from .component_maps import ComponentMaps
from .localize import eloreta_map, music_map
from .spoc_methods import write_methods
from .spoc_options import SPoCOptions
from .spoc_summary import describe_score, summarise

if TYPE_CHECKING:
    from ..viz.figure import AxesLike, Figure


@dataclass(kw_only=True, repr=False, eq=False)
class SPoCResult(Result):
    """Components whose power follows a target, strongest first.

    Those that clearly hold up are in order of their held-out correlation. The others, and
    all with a ``null`` other than ``'auto'``, are in the order of the fit.

    Attributes
    ----------
    correlation : array, shape (n_components,)
        The held-out correlation of power and target: the figure to report. Each fold's
        components are matched to these by their patterns. A sign opposite to that of
        ``training_correlation`` means that the relation did not hold up. Loud epochs
        have less weight in it, as in all correlations here.
    fold_correlations : array, shape (n_folds, n_components)
        The same in each fold; NaN where the target is constant.
    fold_similarity : array, shape (n_folds, n_components) | None
        How closely each fold found the component again: the correlation of their time
        courses, or 0 if their power relates to the target in opposite ways.
    training_correlation : array, shape (n_components,)
        The correlation in the epochs that were fitted, which is optimistic.
    p_values : array, shape (n_components,)
        Those of ``statistic``, corrected for the number of components. NaN if there was
        no test.
    statistic : array, shape (n_components,) | None
        What was tested: the held-out correlation, positive where its sign held up. With
        a ``null`` other than ``'auto'``, the size of λ or r in all epochs.
    null : array, shape (n_resamples,) | None
        The largest statistic of each surrogate target.
    design : 'random' | 'alternating' | 'blocks' | 'drifting' | 'trend' | None
        How the target changes over the session.
    surrogates : str | None
        Those that the test takes: ``'shuffle'``, ``'block order'``, ``'block edges'``,
        ``'autoregression'`` or a named ``null``. None if the design allows no test.
    detrended : bool
        Whether a line was taken out of power and target in each held-out fold, as for a
        target that drifts or comes in blocks.
    unmixed : bool | None
        Whether ``tune`` rotated the components to separate their sources, as it does if
        several hold up. None in a file from before there was that step.
    reduction : 'ssd' | 'pca' | None
        What ordered the dimensions, if ``tune`` chose how many to keep.
    n_dims : array, shape (n_folds + 1,) | None
        The dimensions that each fold kept, and last those of the fit to all epochs.
    quality : instance of Quality | None
        What ``clean`` found and did, with a weight for each epoch in ``used``.
    filters, patterns : array, shape (n_components, n_channels)
        The filters, fitted on all epochs, and their components' fields, in the units
        of the channels. EEG is on the average reference. Interpret the patterns, from
        which, unlike the filters, ``clean`` projects nothing out.
    power : array, shape (n_used, n_components)
        The power of the filters' output, relative to its mean.
    prediction : array, shape (n_used, n_components)
        The target as each component predicts it when the epoch is held out.
    target : array, shape (n_used,)
        The target.
    target_name : str
        Its name.
    used : array, shape (n_used,)
        The indices of the epochs that have a target.
    n_missing : int
        The number of epochs that were left out for lack of one.
    freqs : array, shape (n_freqs,)
        The frequencies of the spectra, in Hz.
    spectra : array, shape (n_components, n_freqs)
        The components' spectra before the band-pass, relative to their band power.
    info : instance of Info
        The channels in use, with the projectors of ``clean``.
    covariance, offset : array
        The channels' broadband covariance and DC power, which tell the data's rank.
    notes : list of str
        What a reader of these numbers should know.
    parameters : dict
        The options, and the ``'seed'`` that repeats the result as ``rng``.

    Examples
    --------
    >>> spoc = epochs.apply_spoc(target, fmin=8, fmax=12)
    >>> spoc.localize(forward).get_peak()
    """

    correlation: Array
    fold_correlations: Array
    fold_similarity: Array | None = None
    training_correlation: Array
    p_values: Array
    statistic: Array | None
    null: Array | None
    design: str | None = None
    surrogates: str | None = None
    detrended: bool = False
    unmixed: bool | None = None
    reduction: str | None = None
    n_dims: Array | None = None
    quality: Quality | None = None
    filters: Array
    patterns: Array
    power: Array
    prediction: Array
    target: Array
    target_name: str
    used: Array
    n_missing: int
    freqs: Array
    spectra: Array
    info: mne.Info
    covariance: Array
    offset: Array
    notes: list[str]

    @property
    def ch_names(self) -> list[str]:
        """The channels of the filters and patterns."""
        return list(self.info["ch_names"])

    def to_evoked(self) -> mne.EvokedArray:
        """Give the patterns to MNE, for instance to fit a dipole.

        Returns
        -------
        evoked : instance of Evoked
            The patterns, with that of component k at k seconds.
        """
        return patterns_to_evoked(self.patterns.T.copy(), self.info, "SPoC patterns")

    def to_data_frame(self) -> pd.DataFrame:
        """List the components.

        Returns
        -------
        table : instance of DataFrame
            The held-out correlation, its range over the folds, the training
            correlation and the p-value of each.
        """
        folds = pd.DataFrame(self.fold_correlations)
        return pd.DataFrame(
            {
                "component": np.arange(len(self.filters)),
                "correlation": self.correlation,
                "lowest_fold": folds.min(),
                "highest_fold": folds.max(),
                "training_correlation": self.training_correlation,
                "p_value": self.p_values,
            }
        )

    @mne.verbose
    @fill_doc
    def localize(
        self,
        forward: mne.Forward,
        component: Indices = 0,
        *,
        method: str = "music",
        lambda2: float = 1 / 9,
        verbose: bool | str | int | None = None,
    ) -> mne.SourceEstimate | mne.VolSourceEstimate:
        """Find where in the brain a pattern comes from.

        Parameters
        ----------
        {forward}
        component : int | list of int
            The component, or several.
        method : 'music' | 'eloreta'
            ``'music'`` asks how well one dipole at each voxel explains the pattern, and
            maps 1 / (1 - cos²): a peak of 10 explains nine tenths. ``'eloreta'`` maps the
            amplitude of a distributed current, in A·m, and suits wider sources.
        lambda2 : float
            The regularisation of eLORETA.
        {verbose}

        Returns
        -------
        stc : instance of SourceEstimate | instance of VolSourceEstimate
            The map, with one time point for each component asked for.
        """
        check_option("method", method, ("music", "eloreta"))
        chosen = pick_components(component, len(self.patterns))
        check_type("forward", forward, mne.Forward, "a forward solution")
        names, _ = choose_channels(self.info, forward=forward)
        rows = [self.ch_names.index(name) for name in names]
        space = make_sensor_space(
            self.info,
            names,
            self.covariance[np.ix_(rows, rows)],
            offset=self.offset[rows],
            noise_cov=self._options.noise_cov,
            rank=self._options.rank if names == self.ch_names else None,
        )
        patterns = self.patterns[np.ix_(chosen, rows)] @ space.matrix.T
        if method == "music":
            return music_map(patterns, forward, space)
        return eloreta_map(patterns, forward, space, lambda2)

    @fill_doc
    def plot(
        self, component: int = 0, *, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot a component's pattern, its held-out prediction and its spectrum.

        Parameters
        ----------
        component : int
            The component.
        axes : list of Axes | None
            Three axes to draw in. ``None`` makes a new figure.
        {show_and_figure}
        """
        from ..viz.spoc import plot_summary

        k = self._one(component)
        return plot_summary(self, k, describe_score(self, k), self._band, axes, show)

    @fill_doc
    def plot_patterns(
        self,
        components: Indices = None,
        *,
        ch_type: str | None = None,
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Plot the patterns as topomaps, or as bars for sensors with no scalp layout.

        Parameters
        ----------
        {patterns}
        {axes}
        {show_and_figure}
        """
        from ..viz.patterns import plot_patterns

        chosen = pick_components(components, len(self.patterns))
        titles = {k: f"Component {k}\n{describe_score(self, k)}" for k in chosen}
        return plot_patterns(
            self.patterns, self.info, titles, ch_type=ch_type, axes=axes, show=show
        )

    @fill_doc
    def plot_sources(
        self,
        forward: mne.Forward,
        component: Indices = 0,
        *,
        method: str = "music",
        subjects_dir: SubjectsDir = None,
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Plot the map of :meth:`localize`, with its peak's region and MNI305 coordinates.

        Parameters
        ----------
        {forward}
        component : int | list of int
            The component, or several.
        method : 'music' | 'eloreta'
            As in :meth:`localize`.
        {subjects_dir}
        {axes}
        {show}

        Returns
        -------
        fig : instance of Figure
            The figure, with three views for each component.
        """
        values = self.localize(forward, component, method=method).data
        maps = ComponentMaps(SourceGrid.from_forward(forward), values, method)
        numbers = np.array(pick_components(component, len(self.patterns)))
        return maps.plot(numbers, subjects_dir, axes, show)

    @fill_doc
    def plot_power(
        self, component: int = 0, *, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot a component's power against the target, in the epochs that were fitted.

        Parameters
        ----------
        component : int
            The component.
        {axes}
        {show_and_figure}
        """
        from ..viz.spoc import plot_power

        return plot_power(self, self._one(component), axes, show)

    @fill_doc
    def plot_spectra(
        self, components: Indices = None, *, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot the components' spectra. A rhythm shows as a peak, muscle as a plateau.

        Parameters
        ----------
        components : int | list of int | None
            The components. ``None`` takes the first six at most.
        {axes}
        {show_and_figure}
        """
        from ..viz.spoc import plot_spectra

        chosen = pick_components(components, len(self.filters))
        return plot_spectra(self, chosen, self._band, axes, show)

    @fill_doc
    def plot_null(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Plot the null distribution, with the components' statistics.

        Parameters
        ----------
        {axes}
        {show_and_figure}
        """
        from ..viz.spoc import plot_null

        if self.null is None:
            raise ValueError("There was no test. Run apply_spoc with n_permutations=1000.")
        return plot_null(self, axes, show)

    @property
    def _options(self) -> SPoCOptions:
        return SPoCOptions(**self.parameters)

    @property
    def _band(self) -> tuple[float | None, float | None]:
        return self._options.fmin, self._options.fmax

    def _one(self, component: int) -> int:
        return pick_components([component], len(self.filters))[0]

    def _describe(self) -> str:
        return as_text(self._finding())

    def _finding(self) -> list[str]:
        return summarise(self)

    def _methods(self) -> str:
        return write_methods(self)

    def _table(self) -> pd.DataFrame:
        return self.to_data_frame()

    def _tables(self) -> dict[str, pd.DataFrame]:
        def columns(**arrays: Array) -> dict[str, Array]:
            return {
                f"{name}_{k}": row
                for name, array in arrays.items()
                for k, row in enumerate(array)
            }

        by_epoch = columns(power=self.power.T, prediction=self.prediction.T)
        by_channel = columns(pattern=self.patterns, filter=self.filters)
        return {
            "": self.to_data_frame(),
            "_epochs": pd.DataFrame({"epoch": self.used, "target": self.target} | by_epoch),
            "_channels": pd.DataFrame({"channel": self.ch_names} | by_channel),
        }

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        first = self.plot(show=False)
        first.set_label(
            "The component's field, the target as the component predicts it in held-out "
            "epochs, and its spectrum before the band-pass."
        )
        yield "First component", first
        yield "Patterns", self.plot_patterns(show=False)
        yield "Power against target", self.plot_power(show=False)
        yield "Spectra", self.plot_spectra(show=False)
        if self.null is not None:
            yield "Permutation test", self.plot_null(show=False)
