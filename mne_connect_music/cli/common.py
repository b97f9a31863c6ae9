"""Arguments and steps that several commands share."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from ..adapters.epochs import select_epochs
from ..io.recordings import cut_epochs, match_channels, place_electrodes, read_recording

if TYPE_CHECKING:
    from .._result import Result


def add_run_arguments(parser: ArgumentParser) -> None:
    """Add the output folder, and how to run."""
    add = parser.add_argument_group("running").add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the output folder")
    add("--overwrite", action="store_true", help="replace an earlier result")
    add("--seed", type=int, default=0, help="the random seed (default: 0)")
    add("--n-jobs", type=int, default=-1, help="parallel jobs (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler")
    add("--verbose", action="store_true", help="show MNE's log, and tracebacks")


def add_band_arguments(parser: ArgumentParser, fmin: float, fmax: float) -> None:
    """Add the frequency band."""
    for name, default, edge in (("--fmin", fmin, "lower"), ("--fmax", fmax, "upper")):
        text = f"the band's {edge} edge (default: {default:g})"
        parser.add_argument(name, type=float, default=default, metavar="HZ", help=text)


def add_input_arguments(parser: ArgumentParser) -> None:
    """Add the recording, its head model, and how to cut it."""
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="epochs or a continuous recording"
    )
    add = parser.add_argument_group("input").add_argument
    add("--forward", type=Path, help="a forward solution (default: the template head)")
    add("--bads", nargs="+", default=[], metavar="NAME", help="channels to leave out")
    add("--events", nargs="+", metavar="NAME", help="use only epochs of these events")
    add_cutting_arguments(add)


def add_cutting_arguments(add: Callable[..., object]) -> None:
    """Add the electrodes' positions and the epochs' extent, through ``add``."""
    add("--montage", help="a standard montage or a file of electrode positions")
    add("--tmin", type=float, metavar="S", help="the start of each epoch")
    add("--tmax", type=float, metavar="S", help="the end of each epoch")
    add(
        "--duration",
        type=float,
        default=1.0,
        metavar="S",
        help="the length of epochs cut from a continuous recording (default: 1)",
    )


def read_input(args: Namespace) -> tuple[mne.BaseEpochs, mne.Forward | None, list[str]]:
    """Return the epochs, the user's forward solution, and notes for the report."""
    inst = read_recording(args.file)
    as_typed = list(inst.ch_names)
    inst.info["bads"] = sorted({*inst.info["bads"], *set(args.bads) & set(as_typed)})
    forward, notes = None, []
    if args.forward is None:
        notes = place_electrodes(inst, args.montage)
    else:
        forward = _read_forward(args.forward)
        match_channels(inst, forward.ch_names)
    if unknown := set(args.bads) - {*as_typed, *inst.ch_names}:
        raise ValueError(
            f"--bads names {', '.join(sorted(unknown))}, and the channels are: "
            f"{', '.join(inst.ch_names)}."
        )
    inst.info["bads"] = sorted({*inst.info["bads"], *set(args.bads) & {*inst.ch_names}})
    if isinstance(inst, mne.io.BaseRaw):
        epochs = cut_epochs(
            inst,
            duration=args.duration,
            events=args.events,
            tmin=args.tmin,
            tmax=args.tmax,
        )
    else:
        epochs = select_epochs(inst, args.events) if args.events else inst
        epochs.crop(args.tmin, args.tmax)
    length = len(epochs.times) / epochs.info["sfreq"]
    notes.insert(0, f"{args.file.name}: {len(epochs)} epochs of {length:g} s.")
    return epochs, forward, notes


def start(args: Namespace, name: str) -> Path:
    """Check the output folder before any long work, and return the files' stem."""
    from ..io.outputs import prepare_folder

    prepare_folder(args.out)
    if (args.out / f"{name}.h5").exists() and not args.overwrite:
        raise FileExistsError(
            f"{args.out} holds a result already. Choose another folder, or add --overwrite."
        )
    return args.out / name


def finish(result: Result, stem: Path, *, title: str, preface: list[str]) -> None:
    """Print the result and write its files."""
    from ..io.outputs import write_outputs

    print(*preface, "", result, "", sep="\n", flush=True)
    for path in write_outputs(result, stem, title=title, preface=preface):
        print(f"Wrote {path}")


def _read_forward(path: Path) -> mne.Forward:
    try:
        return mne.read_forward_solution(path, verbose="error")
    except Exception as error:  # MNE's reader fails in many ways on a wrong file
        raise ValueError(
            f"{path} cannot be read as a forward solution ({error}). Give a -fwd.fif "
            "file, or leave out --forward to use the template head."
        ) from error
