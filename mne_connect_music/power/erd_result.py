"""The result of a conditional ERD analysis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_count, list_names
from .._docs import fill_doc
from .._references import cite, paragraphs
from .._result import Result, as_text
from ..core.linalg import Array

if TYPE_CHECKING:
    from ..viz.figure import AxesLike, Figure


class ERDOptions(NamedTuple):
    """The options of an analysis. They are the ``parameters`` of its result."""

    catch: Array | None
    baseline: tuple[float | None, ...] | None
    bandwidth: float | None
    n_cycles: float
    decim: int
    n_resamples: int
    confidence: float
    seed: int | None


@dataclass(kw_only=True, repr=False, eq=False)
class ConditionalERD(Result):
    """The relative change of a rhythm's power, by state and time.

    Attributes
    ----------
    data : array, shape (n_signals, n_states, n_times)
        The change: -0.5 is half the reference's power, and 1 is twice as much.
    ci : array, shape (2, n_signals, n_states, n_times) | None
        The lower and upper ends of pointwise bootstrap intervals, if asked for.
    states : array, shape (n_states,)
        The states, or ``['all']`` if there was none.
    times : array, shape (n_times,)
        The times in seconds.
    names : list of str
        The channels or filters.
    freq : float
        The frequency in Hz.
    kind : 'generalized' | 'conventional'
        Whether the reference is catch trials or a baseline.
    discrete : bool
        Whether the state is discrete.
    state_name : str | None
        The state's name.
    n_trials : tuple of int
        The numbers of event and of catch trials.
    n_effective : array, shape (2, n_states)
        The effective number of trials at each state, for the events and the reference.
    n_missing : int
        The number of epochs that were left out for lack of a state.
    bandwidths : tuple of float
        The kernel's width for the events and the reference, which are equal. They are 0
        for a discrete state.
    valid_times : tuple of float
        The times between which the wavelet lies inside the epochs. Outside, part of it
        is missing, and a conventional ERD is biased upwards by broadband noise.
    notes : list of str
        What a reader of these numbers should know.
    parameters : dict
        The options, and the ``'seed'`` that repeats the result as ``rng``.

    Examples
    --------
    >>> erd = trials.compute_conditional_erd( freq=11, catch="rest")
    >>> erd.plot_traces("C3")
    """

    data: Array
    ci: Array | None
    states: Array
    times: Array
    names: list[str]
    freq: float
    kind: str
    discrete: bool
    state_name: str | None
    n_trials: tuple[int, int]
    n_effective: Array
    n_missing: int
    bandwidths: tuple[float, float]
    valid_times: tuple[float, float]
    notes: list[str]

    def to_data_frame(self) -> pd.DataFrame:
        """List all values.

        Returns
        -------
        table : instance of DataFrame
            The columns ``signal``, ``state``, ``time`` and ``erd``, and ``lower`` and
            ``upper`` if there are intervals.
        """
        index = pd.MultiIndex.from_product(
            [self.names, self.states, self.times], names=["signal", "state", "time"]
        )
        columns = {"erd": self.data.ravel()}
        if self.ci is not None:
            columns |= {"lower": self.ci[0].ravel(), "upper": self.ci[1].ravel()}
        return pd.DataFrame(columns, index=index).reset_index()

    @fill_doc
    def plot(
        self, signal: int | str | None = None, *, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot the ERD by time and state: an image, or lines for a discrete state.

        A contour surrounds the points whose interval excludes zero, with no correction
        for their number. Hatching marks where the wavelet leaves the epochs.

        Parameters
        ----------
        signal : int | str | None
            The signal. ``None`` takes the one with the largest mean change.
        {axes}
        {show_and_figure}
        """
        from ..viz.erd import plot_image

        if self.discrete or len(self.states) < 2:
            return self.plot_traces(signal, axes=axes, show=show)
        return plot_image(self, self._index(signal), axes, show)

    @fill_doc
    def plot_traces(
        self, signal: int | str | None = None, *, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot the ERD over time with its intervals, for each state or three of many.

        Parameters
        ----------
        signal : int | str | None
            The signal. ``None`` takes the one with the largest mean change.
        {axes}
        {show_and_figure}
        """
        from ..viz.erd import plot_traces

        level = ERDOptions(**self.parameters).confidence
        return plot_traces(self, self._index(signal), self._shown(), level, axes, show)

    def _shown(self) -> dict[int, str]:
        """Give the index and label of each state, or of three among many."""
        rows = np.arange(len(self.states))
        if not self.discrete and len(rows) > 5:
            rows = np.argsort(self.states)[[0, len(rows) // 2, -1]]
        style = ".3g" if self.states.dtype.kind == "f" else ""
        return {int(k): format(self.states[k], style) for k in rows}

    def _after_event(self) -> Array:
        """Mark the valid times after the event, or all valid ones if there are none."""
        valid = (self.times >= self.valid_times[0]) & (self.times <= self.valid_times[1])
        candidates = (valid & (self.times >= 0), valid, np.ones_like(valid))
        return next(mask for mask in candidates if mask.any())

    def _index(self, signal: int | str | None) -> int:
        if signal is None:
            change = np.log1p(self.data[..., self._after_event()].mean(axis=(1, 2)))
            return int(np.nanargmax(np.abs(change)))
        if signal in self.names:
            return self.names.index(str(signal))
        if isinstance(signal, str) or check_count("signal", signal, 0) >= len(self.names):
            raise ValueError(
                f"There is no signal {signal!r}. The signals are: "
                f"{list_names(self.names, 70)}."
            )
        return signal

    def _describe(self) -> str:
        events, catch = self.n_trials
        against = f"{catch} catch trials" if catch else "their baseline"
        left_out = f" ({self.n_missing} left out: state missing)" if self.n_missing else ""
        index, after = self._index(None), self._after_event()
        changes = {
            label: self.data[index, k, after].mean() for k, label in self._shown().items()
        }
        sizes = [f"{value:+.0%}" for value in np.sort(list(changes.values()))[[0, -1]]]
        given = f", over the states of {self.state_name}" if self.state_name else ""
        which = f", in the largest of {len(self.names)} signals" * (len(self.names) > 1)
        lines = [
            f"Power at {self.freq:.3g} Hz in {self.names[index]} changed by "
            f"{' to '.join(dict.fromkeys(sizes))}{given}."
        ]
        if self.state_name:
            lines += [f"  state {label}: {value:+.0%}" for label, value in changes.items()]
        lines.append(
            f"{self.kind.capitalize()} ERD of {events} event trials against {against}"
            f"{left_out}, from {self.times[after][0]:.2f} to {self.times[after][-1]:.2f} s"
            f"{which}." + " For intervals, set n_resamples." * (self.ci is None)
        )
        return as_text(lines + self.notes)

    def _methods(self) -> str:
        options, (events, catch) = ERDOptions(**self.parameters), self.n_trials
        against = f"{catch} catch trials at the same time"
        if options.baseline is not None:
            first, last = self.valid_times
            start, stop = options.baseline
            start = first if start is None else max(start, first)
            stop = last if stop is None else min(stop, last)
            against = f"their own mean from {start:.2f} to {stop:.2f} s"
        data = [
            f"Power at {self.freq:.3g} Hz was measured with a Morlet wavelet of "
            f"{options.n_cycles:g} cycles in {list_names(self.names, 4)}.",
            f"One in {options.decim} of its samples was kept." * (options.decim > 1),
            f"{self.n_missing} trials whose state was missing were left out."
            * bool(self.n_missing),
        ]
        steps = [
            f"The {self.kind} event-related desynchronization {cite('erd')} was the "
            f"relative change of the mean power of {events} event trials against {against}."
        ]
        if self.state_name is not None and self.discrete:
            steps.append(f"Trials were averaged for each value of {self.state_name}.")
        elif self.state_name is not None:
            widths = " and ".join(dict.fromkeys(f"{w:.3g}" for w in self.bandwidths))
            steps.append(
                f"It was estimated at {len(self.states)} values of {self.state_name}, with "
                f"a Gaussian kernel whose standard deviation was {widths}."
            )
        if self.ci is not None:
            steps.append(
                f"Pointwise {100 * options.confidence:g}% intervals were percentiles of "
                f"{options.n_resamples} bootstrap samples of each condition's trials, with "
                "no correction for their number."
            )
        return paragraphs(data, steps)

    def _table(self) -> pd.DataFrame:
        shown = list(self._shown())
        return pd.DataFrame(
            {
                "state": self.states[shown],
                "event_trials": self.n_effective[0, shown],
                "reference_trials": self.n_effective[1, shown],
            }
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"": self.to_data_frame()}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        few = len(self.names) <= 4
        for index in range(len(self.names)) if few else [self._index(None)]:
            if not self.discrete:
                yield f"{self.names[index]} by state", self.plot(index, show=False)
            yield self.names[index], self.plot_traces(index, show=False)
