"""The entry point: parse, run, and turn errors into one line."""

import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module

import mne

from .. import __version__
from .._system import tolerate_code_pages
from .._words import one_line
from .advice import for_command
from .common import say

# Each module has HELP, add_arguments(parser) and run(args), which returns the status.
COMMANDS = ("demo", "networks", "spoc", "bids")


def make_parser() -> ArgumentParser:
    """Build the parser of all commands."""
    parser = ArgumentParser(
        prog="mne-connect-music",
        description="Find interacting brain sources, or power that follows behaviour.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name in COMMANDS:
        module = import_module(f"{__package__}.{name}")
        command = commands.add_parser(name, help=module.HELP, description=module.HELP)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    tolerate_code_pages()
    args = make_parser().parse_args(argv)
    try:
        with _environment(args):
            return args.run(args)
    except KeyboardInterrupt:
        say("\nInterrupted. No file was left half-written.", error=True)
        return 130
    except Exception as error:
        if args.verbose:
            raise
        reason = error.args[0] if isinstance(error, KeyError) and error.args else error
        text = one_line(reason) or type(error).__name__
        say(f"error: {for_command(text, args)}", error=True)
        return 1


@contextmanager
def _environment(args: Namespace) -> Iterator[None]:
    """Draw without a screen, keep the log short, and join the cluster if there is one."""
    import matplotlib

    from .._parallel import use_cluster
    from ..io.outputs import default_subjects_dir

    matplotlib.use("Agg")
    with mne.use_log_level("info" if args.verbose else "warning"):
        with (
            warnings.catch_warnings(),
            default_subjects_dir(vars(args).get("subjects_dir")),
        ):
            # Warnings wait for the end, when those that the result states are dropped.
            args.warned = []
            warnings.showwarning = lambda message, *_, **__: args.warned.append(
                for_command(str(message), args)
            )
            try:
                with use_cluster(args.scheduler) if args.scheduler else nullcontext():
                    yield
            finally:
                for text in dict.fromkeys(args.warned):
                    say(f"warning: {text}", error=True)
