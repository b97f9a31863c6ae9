"""``networks``: find interacting sources in one recording."""

import sys
from argparse import ArgumentParser, Namespace
from typing import Any

import mne_connect_music as mcm

from . import common

HELP = "find interacting sources in epochs or a continuous recording"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this command's arguments."""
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
    add("--whole-band", action="store_true", help="average the band, and choose no peak")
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
        "--alpha",
        type=float,
        default=0.05,
        help="the significance level (default: 0.05)",
    )


def analysis_options(args: Namespace) -> dict[str, Any]:
    """Turn those arguments into keywords of ``find_networks``."""
    if args.contrast and args.baseline:
        raise ValueError("--contrast and --baseline are two ways to compare. Give one.")
    contrast = args.contrast or args.baseline
    return {
        "fmin": args.fmin,
        "fmax": args.fmax,
        "freq": "band" if args.whole_band else "peak",
        "n_sources": "auto" if args.n_sources is None else args.n_sources,
        "contrast": tuple(contrast) if contrast else None,
        "subtract_evoked": args.subtract_evoked,
        "null": args.null,
        "n_resamples": args.n_resamples,
        "alpha": args.alpha,
    }


def run_options(args: Namespace) -> dict[str, Any]:
    """Give the seed and the jobs, and MNE's progress bar to someone who watches."""
    watching = "info" if sys.stderr.isatty() else None
    return {"rng": args.seed, "n_jobs": args.n_jobs, "verbose": watching}


def run(args: Namespace) -> int:
    """Analyse the file, print the result, and write it with a report."""
    options = analysis_options(args)
    stem = common.start(args, "networks")
    args.events = args.events or args.contrast
    epochs, forward, notes = common.read_input(args)
    if forward is None:
        forward = mcm.make_template_forward(epochs.info)
    net = mcm.find_networks(epochs, forward, **options, **run_options(args))
    common.finish(
        net, stem, title=f"Interacting sources in {args.file.name}", preface=notes
    )
    return 0
