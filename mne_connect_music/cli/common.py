"""Arguments and steps that several commands share."""

from __future__ import annotations

import os
import re
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from .advice import for_command

if TYPE_CHECKING:
    from .._result import Result
    from ..power.component_maps import ComponentMaps

# The units of --reject: the sensors that each is for, and its size in SI units.
_UNITS = {
    "": ("eeg", 1e-6),
    "uv": ("eeg", 1e-6),
    "µv": ("eeg", 1e-6),
    "μv": ("eeg", 1e-6),
    "mv": ("eeg", 1e-3),
    "v": ("eeg", 1.0),
    "ft": ("mag", 1e-15),
    "pt": ("mag", 1e-12),
    "ft/cm": ("grad", 1e-13),
}
# True of every result on the template, so it is left to the report.
_STANDING_LIMIT = " Positions can be off by centimetres."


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
    """Add the head model, the channels, and how to cut a recording."""
    add = parser.add_argument_group("input").add_argument
    add("--forward", type=Path, help="a forward solution (default: the template head)")
    add_head_arguments(add)
    add("--bads", nargs="+", default=[], metavar="NAME", help="channels to leave out")
    add(
        "--picks",
        nargs="+",
        choices=("eeg", "meg", "mag", "grad"),
        help="use only these sensors (default: all)",
    )
    add(
        "--events",
        nargs="+",
        metavar="NAME",
        help="use only epochs of these annotations or trigger codes",
    )
    add_cutting_arguments(add)


def add_head_arguments(add: Callable[..., object]) -> None:
    """Add the template's sources and the anatomy's folder, through ``add``."""
    add(
        "--spacing",
        type=_spacing,
        default="ico4",
        help="the template's sources: as ico3 or oct6, or metres (default: ico4)",
    )
    add(
        "--subjects-dir",
        type=Path,
        metavar="DIR",
        help="FreeSurfer's subjects: a forward solution's anatomy, or fsaverage",
    )


def add_cutting_arguments(add: Callable[..., object]) -> None:
    """Add the montage, and the epochs' extent and limits, through ``add``."""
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
    add(
        "--reject",
        nargs="+",
        metavar="LIMIT",
        help="drop epochs above this peak-to-peak amplitude: 150uV (or 150) for EEG, "
        "4000fT for magnetometers, 4000fT/cm for gradiometers",
    )


def reject_limits(args: Namespace) -> dict[str, float] | None:
    """Return ``--reject`` as MNE's ``reject``: SI units by channel type."""
    limits = {}
    for text in args.reject or ():
        match = re.fullmatch(r"(\d*\.?\d+(?:e[+-]?\d+)?) ?(.*)", text.lower())
        if match is None or match[2] not in _UNITS or not float(match[1]):
            raise ValueError(
                f"--reject cannot use {text!r}. Give a positive number with its unit, as "
                "in 150uV for EEG, 4000fT for magnetometers or 4000fT/cm for gradiometers."
            )
        (kind, size), number = _UNITS[match[2]], float(match[1])
        in_volts = not match[2] and number < 0.01  # as in MNE; no EEG is 10 nV small
        limits[kind] = number if in_volts else number * size
    return limits or None


def start(args: Namespace, name: str) -> Path:
    """Check the output folder before any long work, and return the files' stem."""
    from ..io.outputs import prepare_folder

    prepare_folder(args.out)
    if (args.out / f"{name}.h5").exists() and not args.overwrite:
        raise FileExistsError(
            f"{args.out} holds a result already. Choose another folder, or add --overwrite."
        )
    return args.out / name


def finish(
    args: Namespace,
    result: Result,
    stem: Path,
    *,
    title: str,
    preface: list[str],
    maps: ComponentMaps | None = None,
) -> None:
    """Write the result's files, and then print it and what else is known of the input."""
    from ..io.outputs import write_outputs

    text = [for_command(str(result), args), *(maps.finding(result) if maps else [])]
    notes = [for_command(note, args) for note in preface]
    args.warned[:] = _not_in(text + notes, args.warned)
    written = write_outputs(
        result,
        stem,
        title=title,
        preface=notes + [f"Warning: {warning}" for warning in args.warned],
        content=maps.content(result) if maps else None,
    )
    special = _not_in(text, [note.replace(_STANDING_LIMIT, "") for note in notes])
    *others, report = written
    files = f"Wrote {report}, beside {', '.join(path.name for path in others)}."
    say(*text, "", *special, files)


def _not_in(said: list[str], lines: list[str]) -> list[str]:
    """Keep each line once, unless it was said, however that was wrapped."""
    whole = " ".join(" ".join(said).split())
    return [line for line in dict.fromkeys(lines) if " ".join(line.split()) not in whole]


def say(*lines: str, error: bool = False) -> None:
    """Print lines. A stream that is closed or full, as after ``| head``, stops nothing."""
    stream = sys.stderr if error else sys.stdout
    try:
        print(*lines, sep="\n", file=stream, flush=True)
    except (OSError, ValueError):
        # Python flushes once more as it exits, and would fail then.
        with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def _spacing(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text
