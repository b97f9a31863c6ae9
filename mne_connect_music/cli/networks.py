"""``networks``: find interacting sources in a recording, or in a contrast of two."""

from __future__ import annotations

import re
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne_connect_music as mcm

from . import common

if TYPE_CHECKING:
    from ..connectivity.signals.region_matrix import RegionMatrix

HELP = "find interacting sources in epochs or a continuous recording"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this command's arguments."""
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="epochs or a continuous recording; several are runs, and are joined",
    )
    parser.add_argument(
        "--against",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="contrast with these runs. All else that differs between the recordings, such "
        "as the sensors' places or drowsiness, counts as a difference too",
    )
    parser.add_argument(
        "--region-matrix",
        action="store_true",
        help="also measure all pairs of the atlas's regions, in each condition",
    )
    common.add_input_arguments(parser)
    common.add_band_arguments(parser, 8, 13)
    add_analysis_arguments(parser)
    common.add_run_arguments(parser)


def add_analysis_arguments(parser: ArgumentParser) -> None:
    """Add the options of ``find_networks``."""
    add = parser.add_argument_group("networks").add_argument
    add(
        "--n-sources",
        type=int,
        metavar="N",
        help="the number of sources (default: estimated)",
    )
    add(
        "--freq",
        choices=("auto", "peak", "band"),
        help="analyse the bins that carry the interaction, one bin, or all (default: auto)",
    )
    add("--whole-band", action="store_true", help="the same as --freq band")
    add("--no-align", action="store_true", help="do not correct the channels' delays")
    add("--no-clean", action="store_true", help="do not treat artefacts")
    add("--contrast", nargs=2, metavar="EVENT", help="compare the epochs of two events")
    add(
        "--baseline",
        nargs=2,
        type=float,
        metavar="S",
        help="compare with this time window",
    )
    add(
        "--subtract-evoked",
        action="store_true",
        help="remove the event-locked response",
    )
    add(
        "--null",
        choices=("reversal", "ica"),
        default="reversal",
        help="(default: reversal)",
    )
    add("--n-resamples", type=int, default=500, metavar="N", help="(default: 500)")
    add(
        "--n-bootstraps",
        type=int,
        default=100,
        metavar="N",
        help="samples in which a link must recur; 0 reports one fit (default: 100)",
    )
    add(
        "--alpha",
        type=float,
        default=0.05,
        help="the significance level (default: 0.05)",
    )


def analysis_options(args: Namespace) -> dict[str, Any]:
    """Turn those arguments into keywords of ``find_networks``."""
    if args.contrast and args.baseline:
        raise ValueError("--contrast and --baseline are two ways to compare. Give one.")
    if args.whole_band and args.freq not in (None, "band"):
        raise ValueError(f"--whole-band is --freq band, and not {args.freq}. Give one.")
    contrast = args.contrast or args.baseline
    freq = "band" if args.whole_band else args.freq
    changed: dict[str, Any] = {"freq": freq} if freq else {}
    changed |= {name: False for name in ("align", "clean") if vars(args)[f"no_{name}"]}
    return changed | {
        "fmin": args.fmin,
        "fmax": args.fmax,
        "n_sources": "auto" if args.n_sources is None else args.n_sources,
        "contrast": tuple(contrast) if contrast else None,
        "subtract_evoked": args.subtract_evoked,
        "null": args.null,
        "n_resamples": args.n_resamples,
        "n_bootstraps": args.n_bootstraps,
        "alpha": args.alpha,
    }


def run_options(args: Namespace) -> dict[str, Any]:
    """Give the seed and the jobs, and MNE's progress bar to someone who watches."""
    watching = "info" if sys.stderr.isatty() else None
    return {"rng": args.seed, "n_jobs": args.n_jobs, "verbose": watching}


def run(args: Namespace) -> int:
    """Analyse the files, print the result, and write it with a report."""
    from ..connectivity.networks.preflight import check_networks
    from ..io.cutting import name_condition
    from ..io.loading import EpochLoader
    from .inputs import Input

    options = analysis_options(args) | run_options(args)
    if args.against and options["contrast"]:
        raise ValueError(
            "--against, --contrast and --baseline are three ways to compare. Give one."
        )
    stem = common.start(args, "networks")
    args.events = args.events or args.contrast
    groups = [args.files, args.against] if args.against else [args.files]
    loader = EpochLoader.for_lags(sum(groups, []), args.fmax, align=not args.no_align)
    names, source = _name_groups(groups), Input(args, loader=loader)
    conditions = source.read(*groups)
    epochs = conditions[0]
    if args.against:
        for condition, name in zip(conditions, names, strict=True):
            name_condition(condition, name)
        options["contrast"] = conditions[1]
    source.check_head(epochs.info)
    check_networks(epochs, **options)
    forward, matrices = source.make_head(epochs.info), {}
    if args.region_matrix:  # first, as it is quick, and fails on a head without an atlas
        from ..connectivity.signals.conditions import matrices_by_condition

        matrices = matrices_by_condition(epochs, forward, options)
    net = mcm.find_networks(epochs, forward, **options)
    subject = args.files[0].name if len(sum(groups, [])) == 1 else " against ".join(names)
    title = f"Interacting sources in {subject}"
    common.finish(args, net, stem, title=title, preface=source.notes)
    for number, (name, matrix) in enumerate(matrices.items()):
        _write_matrix(args, matrix, number, name, subject)
    return 0


def _write_matrix(
    args: Namespace, matrix: RegionMatrix, number: int, condition: str, subject: str
) -> None:
    """Write and print a matrix. A condition's name may not do for a file's: number it."""
    from ..io.outputs import write_matrix

    stem = args.out / (f"regions_{number + 1}" if condition else "regions")
    title = f"Pairs of regions in {subject}" + f": {condition}" * bool(condition)
    *others, report = write_matrix(matrix, stem, title=title)
    files = f"Wrote {report}, beside {', '.join(path.name for path in others)}."
    common.say("", *[f"In {condition}:"] * bool(condition), matrix.attrs["finding"], files)


def _name_groups(groups: list[list[Path]]) -> list[str]:
    """Name conditions after their files, and after the folders if those names are equal."""

    def name(paths: list[Path], depth: int) -> str:
        ending = r"([-_](raw|epo|eeg|meg))?\.\w+(\.gz)?$"
        stems = [re.sub(ending, "", " ".join(p.resolve().parts[-depth:])) for p in paths]
        return "+".join(stems) if len(stems) <= 3 else f"{stems[0]}+{len(stems) - 1} more"

    for depth in (1, 2, 3):
        if len(set(names := [name(paths, depth) for paths in groups])) == len(groups):
            return names
    return [str(paths[0]) for paths in groups]
