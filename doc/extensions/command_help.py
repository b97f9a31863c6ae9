"""A directive that shows a command's own help, so that the manual cannot fall behind."""

import contextlib
import io

from docutils import nodes
from docutils.parsers.rst import Directive

from mne_connect_music.cli.main import make_parser


class CommandHelp(Directive):
    """Show the output of ``mne-connect-music COMMAND --help``."""

    required_arguments = 1

    def run(self):
        """Make the block."""
        output = io.StringIO()
        with contextlib.redirect_stdout(output), contextlib.suppress(SystemExit):
            make_parser().parse_args([self.arguments[0], "--help"])
        return [nodes.literal_block(text=output.getvalue(), language="text")]


def setup(app):
    """Register the directive."""
    app.add_directive("command-help", CommandHelp)
