"""``bids``: analyse every subject of a study, and then the group."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import mne_connect_music as mcm

from . import common, networks
from .advice import for_command

HELP = "analyse every subject of a BIDS study, and compare conditions or groups"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this command's arguments."""
    parser.add_argument(
        "root",
        type=Path,
        metavar="ROOT",
        help="a BIDS data set, or MNE-BIDS-Pipeline's derivatives",
    )
    add = parser.add_argument_group("selection (default: all)").add_argument
    for name in ("subject", "session", "task", "run", "condition"):
        add(
            f"--{name}s",
            f"--{name}",
            nargs="+",
            action="extend",
            metavar="NAME",
            help=f"only these {name}s",
        )
    add("--datatype", choices=("eeg", "meg"), help="needed if the study has both")

    add = parser.add_argument_group("input").add_argument
    add("--raw", action="store_true", help="ignore MNE-BIDS-Pipeline's derivatives")
    common.add_cutting_arguments(add)
    common.add_head_arguments(add)

    common.add_band_arguments(parser, 8, 13)
    networks.add_analysis_arguments(parser)
    add = parser.add_argument_group(
        "contrast of two recordings of each subject"
    ).add_argument
    for name in ("sessions", "tasks"):
        text = f"contrast two {name}; all that differs between the recordings counts"
        add(f"--contrast-{name}", nargs=2, metavar="NAME", help=text)

    add = parser.add_argument_group("group").add_argument
    add(
        "--radius",
        type=float,
        default=0.02,
        metavar="M",
        help="the reach of a cluster at each end, in metres (default: 0.02)",
    )
    add(
        "--link",
        dest="links",
        nargs=2,
        action="append",
        metavar="REGION",
        help="measure this link, as cuneus-lh cuneus-rh, in place of the shared ones; "
        "repeat it for more",
    )
    add(
        "--region-matrix",
        action="store_true",
        help="also measure and compare all pairs of the atlas's regions",
    )
    add("--group-by", metavar="COLUMN", help="compare the groups of participants.tsv")
    add("--levels", nargs=2, metavar="NAME", help="the two groups, if it names more")
    add("--covariate", metavar="COLUMN", help="relate maps and links to this column")
    add(
        "--confounds",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="allow for these columns of participants.tsv, such as age and sex",
    )

    add = parser.add_argument_group("SPoC, in place of networks").add_argument
    add("--target", metavar="NAME", help="a column of the events, or a channel")
    add("--method", choices=("lambda", "r2"), help="(default: lambda)")
    add("--n-components", type=int, metavar="N", help="(default: 4)")
    add("--cv", type=int, metavar="N", help="chronological folds (default: 5)")
    add("--n-permutations", type=int, metavar="N", help="(default: 1000)")
    add("--no-tune", action="store_true", help="keep all dimensions in every fit")
    common.add_run_arguments(parser)


def run(args: Namespace) -> int:
    """Analyse the study, and return 1 if any part of it failed."""
    names = (
        "subjects sessions tasks runs conditions datatype raw montage tmin tmax "
        "duration spacing subjects_dir target radius overwrite n_jobs "
        "contrast_sessions contrast_tasks links group_by levels covariate confounds "
        "region_matrix"
    )
    study = mcm.run_bids(
        args.root,
        args.out,
        **{name: getattr(args, name) for name in names.split()},
        **_analysis_options(args),
        reject=common.reject_limits(args),
        rng=args.seed,
        verbose="debug" if args.verbose else "info",
    )
    common.say("", for_command(str(study), args))
    if study.failed:
        common.say(f"error: {', '.join(study.failed)} failed.", error=True)
    return 1 if study.failed else 0


def _analysis_options(args: Namespace) -> dict[str, Any]:
    """Return the chosen analysis's keywords, and refuse those of the other."""
    names = ("method", "n_components", "cv", "n_permutations")
    spoc = {name: value for name in names if (value := getattr(args, name)) is not None}
    spoc |= {"tune": False} if args.no_tune else {}
    if args.target is None:
        if spoc:
            flag = next(iter(spoc)).replace("_", "-").replace("tune", "no-tune")
            raise ValueError(f"--{flag} is an option of SPoC. Add --target NAME.")
        return networks.analysis_options(args)
    defaults = ArgumentParser()
    networks.add_analysis_arguments(defaults)
    for name, default in vars(defaults.parse_args([])).items():
        if name != "no_clean" and getattr(args, name) != default:
            raise ValueError(
                f"--{name.replace('_', '-')} is an option of the networks analysis, "
                "and --target asks for SPoC. Leave one of them out."
            )
    spoc |= {"clean": False} if args.no_clean else {}
    return {"fmin": args.fmin, "fmax": args.fmax} | spoc
