"""Draw the README's picture: a real person's networks, above their scalp patterns.

They are those of PhysioNet's subject 2, in 12 minutes of moving or imagining a fist, with
the default options. The script also prints the result.
"""

import os
from pathlib import Path

import mne_connect_music as mcm
from common import FOLDER

from planting import read_epochs

PICTURE = FOLDER.parent / "doc" / "figures" / "networks.png"


def main():
    epochs = read_epochs(Path(os.environ["MNE_CONNECT_MUSIC_TEST_DATA"]), 2)
    net = epochs.find_networks(mcm.make_template_forward(epochs.info), rng=0)
    print(net)
    net.plot(show=False).savefig(PICTURE, dpi=100, pil_kwargs={"optimize": True})
    print(f"{PICTURE}: {PICTURE.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
