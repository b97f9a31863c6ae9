"""The ``spoc`` command."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np

from . import common

if TYPE_CHECKING:
    import pandas as pd

    from ..power import SPoCResult
    from ..power.component_maps import ComponentMaps

HELP = "Find the sources whose oscillatory power follows a target."


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="epochs or a continuous recording"
    )
    common.add_input_arguments(parser)
    common.add_band_arguments(parser, 8.0, 12.0)
    add = parser.add_argument_group("target").add_argument
    add(
        "--target",
        required=True,
        metavar="NAME",
        help="a column of the table, or else of the epochs' metadata, or a channel",
    )
    add("--table", type=Path, metavar="FILE", help="a CSV or TSV file, a row an epoch")
    add(
        "--decimal",
        choices=(".", ","),
        help="the table's decimal mark, if it is unclear",
    )
    add = parser.add_argument_group("analysis").add_argument
    for name, choices, text in (
        ("--method", ("lambda", "r2"), "maximise covariance or correlation"),
        (
            "--null",
            ("auto", "prewhiten", "shift", "phase", "shuffle"),
            "auto tests the held-out score, the others the full fit",
        ),
        ("--localize", ("music", "eloreta", "none"), "how to map the patterns"),
    ):
        add(
            name,
            choices=choices,
            default=choices[0],
            help=f"{text} (default: {choices[0]})",
        )
    for name, default, text in (
        ("--n-components", 4, "components"),
        ("--cv", 5, "chronological folds"),
        ("--n-permutations", 1000, "surrogate targets; 0 skips the test"),
    ):
        add(
            name,
            type=int,
            default=default,
            metavar="N",
            help=f"{text} (default: {default})",
        )
    add("--reg", type=float, default=0.0, help="a fixed shrinkage (default: 0)")
    add(
        "--n-ssd",
        type=int,
        metavar="N",
        help="first reduce to this many SSD components",
    )
    add("--no-tune", action="store_true", help="keep all dimensions in every fit")
    add("--no-clean", action="store_true", help="do not treat artefacts")
    common.add_run_arguments(parser)


def run(args: Namespace) -> int:
    """Analyse one recording, and write the result, its tables and a report."""
    from ..power import apply_spoc
    from .inputs import Input

    stem = common.start(args, "spoc")
    source = Input(args, needs_head=args.localize != "none")
    (epochs,) = source.read([args.file])
    target = args.target if args.table is None else _read_table(args, epochs)
    on_scalp = {"eeg", "mag", "grad"} & set(epochs.get_channel_types())
    localize = source.needs_head and (source.own is not None or on_scalp)
    if localize:
        source.check_head(epochs.info)
    result = apply_spoc(
        epochs,
        target,
        fmin=args.fmin,
        fmax=args.fmax,
        method=args.method,
        n_components=args.n_components,
        cv=args.cv,
        n_permutations=args.n_permutations,
        null=args.null,
        clean=False if args.no_clean else "auto",
        tune=not args.no_tune,
        reg=args.reg,
        n_ssd=args.n_ssd,
        n_jobs=args.n_jobs,
        rng=args.seed,
    )
    maps = None
    if localize:  # only now, so that SPoC has refused before a head is built
        maps = _localize(result, source.make_head(epochs.info), args.localize, stem)
    title = f"SPoC: {args.file.name}"
    common.finish(args, result, stem, title=title, preface=source.notes, maps=maps)
    if maps is not None:
        common.say(f"Wrote {stem}-stc.h5")
    return 0


def _read_table(args: Namespace, epochs: mne.BaseEpochs) -> pd.Series:
    """Return a value for each epoch, from a table that may also list rejected ones."""
    import pandas as pd

    from ..io.target_table import read_target

    chosen = [k for k, reasons in enumerate(epochs.drop_log) if "IGNORED" not in reasons]
    numberings = (epochs.selection, np.array(chosen), np.arange(len(epochs.drop_log)))
    values = read_target(args.table, args.target, tuple(map(len, numberings)), args.decimal)
    numbers = next(numbers for numbers in numberings if len(numbers) == len(values))
    return pd.Series(values, numbers, name=args.target).loc[epochs.selection]


def _localize(
    result: SPoCResult, forward: mne.Forward, method: str, stem: Path
) -> ComponentMaps:
    """Map each component, and save the maps for MNE."""
    from ..adapters.head.grid import SourceGrid
    from ..io.atomic import atomic_path
    from ..power.component_maps import ComponentMaps

    stc = result.localize(forward, np.arange(len(result.patterns)), method=method)
    with atomic_path(f"{stem}-stc.h5", overwrite=True) as path:
        stc.save(path, ftype="h5")
    return ComponentMaps(SourceGrid.from_forward(forward), stc.data, method)
