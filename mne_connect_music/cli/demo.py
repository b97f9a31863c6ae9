"""``demo``: simulate two coupled pairs on the template head, and find them."""

from argparse import ArgumentParser, Namespace

import mne
import numpy as np

import mne_connect_music as mcm

from . import common
from .networks import run_options

HELP = "simulate two coupled pairs of sources, and find them again"

# In each hemisphere, a parietal source drives a frontal one. Head coordinates, in metres.
_POSITIONS = [
    (-0.035, -0.035, 0.090),
    (-0.040, 0.050, 0.080),
    (0.030, -0.045, 0.075),
    (0.045, 0.030, 0.090),
]


def add_arguments(parser: ArgumentParser) -> None:
    """Add this command's arguments."""
    common.add_run_arguments(parser)


def run(args: Namespace) -> int:
    """Simulate, analyse, and print what was found beside the truth."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    from ..adapters.head.grid import SourceGrid
    from ..adapters.head.places import places

    args.overwrite = True  # the demo can always be made again
    stem = common.start(args, "demo")
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mne.create_info(names, 100.0, "eeg").set_montage("fsaverage_1005")
    forward = mcm.make_template_forward(info)
    truth = mcm.simulation.simulate_networks(info, forward, _POSITIONS, rng=args.seed)
    net = mcm.find_networks(truth.epochs, forward, **run_options(args))

    lines = [
        "Simulated 300 s of 64-channel EEG, with two pairs of sources coupled at 11 Hz."
    ]
    if len(net.sources) < len(truth.pos):
        lines.append(f"Only {len(net.sources)} of the {len(truth.pos)} sources were found.")
    else:
        order = linear_sum_assignment(cdist(truth.pos, net.sources.pos))[1]
        grid = SourceGrid.from_forward(forward)
        true, found = (places(grid, grid.nearest(x.pos)) for x in (truth, net.sources))
        for place, pos, k in zip(true, truth.pos, order, strict=True):
            error = 1e3 * np.linalg.norm(net.sources.pos[k] - pos)
            lines.append(
                f"Simulated in {place.name}. Found as source {k}, {error:.0f} mm away in "
                f"{found[k].name}."
            )
        true_links = ", ".join(f"{order[i]} drives {order[j]}" for i, j in truth.pairs)
        found_links = ", ".join(f"{i} - {j}" for i, j in net.pairs) or "none"
        lines.append(f"True links: {true_links}. Found: {found_links}.")
    common.finish(args, net, stem, title="mne-connect-music demo", preface=lines)
    return 0
