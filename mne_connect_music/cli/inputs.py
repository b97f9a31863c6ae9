"""From the files on the command line to epochs and a head."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path

import mne

from .._checks import list_names
from ..adapters.epochs.samples import select_epochs
from ..adapters.sensors.channels import BRAIN_TYPES, choose_channels
from ..io import cutting
from ..io.events import describe_events, has_event
from ..io.loading import EpochLoader
from ..io.montages import check_montage, match_forward, place_electrodes
from ..io.recordings import Recording, read_recording
from ..template.conductor import find_real_bem
from ..template.forward import check_template, make_template_forward
from .common import reject_limits


@dataclass
class Input:
    """A command's reader. It collects ``notes`` on what it did, for the report.

    ``own`` is the user's forward solution. Without it, electrodes are placed for the
    template if ``needs_head``.
    """

    args: Namespace
    needs_head: bool = True
    loader: EpochLoader = field(default_factory=EpochLoader)
    own: mne.Forward | None = field(init=False, default=None)
    notes: list[str] = field(init=False, default_factory=list)
    _channels: dict[str, None] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        folder = self.args.subjects_dir
        if folder is not None and not folder.is_dir():
            raise FileNotFoundError(f"There is no folder {folder}. Check --subjects-dir.")
        check_montage(self.args.montage)
        if self.args.forward is not None:
            self.own = _read_forward(self.args.forward)

    def read(self, *groups: list[Path]) -> list[mne.BaseEpochs]:
        """Return the epochs of each group of runs, all with the same channels."""
        limits = reject_limits(self.args)
        runs, spreads = [], []
        for paths in groups:
            runs.append(self._read_runs(paths))
            spreads.append(self.loader.take_spreads())
        self.notes += self.loader.notes
        if unknown := set(self.args.bads) - self._channels.keys():
            raise ValueError(
                f"--bads names {', '.join(sorted(unknown))}, and the channels are: "
                f"{', '.join(self._channels)}."
            )
        if len(parts := sum(runs, [])) > 1:
            self.notes += cutting.match_runs(parts)
        conditions = []
        for paths, parts, spread in zip(groups, runs, spreads, strict=True):
            epochs, notes = cutting.join_epochs(parts)
            whose = f"{list_names([path.name for path in paths])}: " * (len(groups) > 1)
            notes += cutting.reject_epochs(epochs, limits, spread)
            self.notes += [whose + note for note in notes]
            conditions.append(epochs)
        self.notes = list(dict.fromkeys(self.notes))
        return conditions

    def check_head(self, info: mne.Info) -> None:
        """Refuse a head that does not suit the sensors, before anything takes long."""
        if self.own is not None:
            choose_channels(info, forward=self.own)
        else:
            self.notes += check_template(info, **self._template())

    def make_head(self, info: mne.Info) -> mne.Forward:
        """Return the user's forward solution, or build the template's."""
        return self.own or make_template_forward(info, **self._template())

    def _template(self) -> dict:
        # Without fsaverage, the bundled template would be written into the user's folder.
        folder = self.args.subjects_dir
        return {
            "spacing": self.args.spacing,
            "subjects_dir": folder if find_real_bem(folder) else None,
        }

    def _read_runs(self, paths: list[Path]) -> list[mne.BaseEpochs]:
        parts, found, errors = [], set(), []
        for path in paths:
            try:
                inst = read_recording(path, preload=not self.loader.in_pieces)
                self._prepare_channels(inst)
                events = self.args.events
                if events and len(paths) > 1 and isinstance(inst, mne.io.BaseRaw):
                    # A run may lack some events, as long as another has them.
                    events = [name for name in events if has_event(inst, name)]
                    for name in set(self.args.events) - set(events):
                        errors.append((name, path, describe_events(inst)))
                    if not events:
                        self.notes.append(f"{path.name} has none of the events.")
                        continue
                found |= set(events or ())
                epochs = self._cut(inst, events)
            except ValueError as error:
                if str(path) in str(error):
                    raise
                raise ValueError(f"{path.name}: {error}") from error
            length = len(epochs.times) / epochs.info["sfreq"]
            dropped = cutting.describe_dropped(epochs)
            self.notes.append(
                f"{path.name}: {len(epochs)} epochs of {length:g} s{dropped}."
            )
            parts += [epochs] * bool(len(epochs))
        for name, path, known in errors:
            if name not in found:
                raise ValueError(
                    f"No run has an event named {name}. See {path.name}: {known}"
                )
        if not parts:
            raise ValueError(
                f"No epoch is left. {self.notes[-1]} Choose a shorter --duration, or "
                "another --tmin and --tmax."
            )
        return parts

    def _prepare_channels(self, inst: Recording) -> None:
        """Mark bad channels, by the file's labels or standard ones, and place the rest."""
        args = self.args
        self._mark_bads(inst)
        if args.picks:
            _leave_out_other_types(inst.info, args.picks)
        if self.own is not None:
            self.notes += match_forward(inst, self.own)
            if args.montage is not None:
                self.notes.append(
                    "The montage was not used: the forward solution has its own."
                )
        else:
            try:
                self.notes += place_electrodes(inst, args.montage)
            except ValueError as error:
                if self.needs_head or args.montage is not None:
                    raise
                inst.set_montage(None)  # they would only serve the figures
                self.notes.append(str(error))
        self._mark_bads(inst)

    def _mark_bads(self, inst: Recording) -> None:
        self._channels |= dict.fromkeys(inst.ch_names)
        inst.info["bads"] = sorted(
            {*inst.info["bads"], *{*self.args.bads} & {*inst.ch_names}}
        )

    def _cut(self, inst: Recording, events: list[str] | None) -> mne.BaseEpochs:
        args = self.args
        window = {"tmin": args.tmin, "tmax": args.tmax}
        if isinstance(inst, mne.io.BaseRaw):
            if not events and (args.tmin, args.tmax) != (None, None):
                self.notes.append("--tmin and --tmax have no effect without --events.")
            return cutting.cut_epochs(
                inst, duration=args.duration, events=events, loader=self.loader, **window
            )
        cutting.drop_broken(inst)
        for name in events or ():  # MNE passes over a list's unknown names
            select_epochs(inst, name)
        epochs = select_epochs(inst, events) if events else inst
        return self.loader.adopt(epochs.crop(**window))


def _leave_out_other_types(info: mne.Info, picks: list[str]) -> None:
    wanted = {*picks, *(("mag", "grad") if "meg" in picks else ())}
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    present = set(types.values()) & set(BRAIN_TYPES)
    if not wanted & present:
        raise ValueError(
            f"--picks asks for {list_names(picks)}, and the sensors are of the types: "
            f"{list_names(sorted(present)) or 'none'}."
        )
    others = [name for name, kind in types.items() if kind in present - wanted]
    info["bads"] = sorted({*info["bads"], *others})


def _read_forward(path: Path) -> mne.Forward:
    try:
        return mne.read_forward_solution(path, verbose="error")
    except Exception as error:  # MNE's reader fails in many ways on a wrong file
        raise ValueError(
            f"{path} cannot be read as a forward solution ({error}). Give a -fwd.fif "
            "file, or leave out --forward to use the template head."
        ) from error
