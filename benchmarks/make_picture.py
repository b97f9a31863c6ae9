"""Draw the README's picture: a real person's networks, above their scalp patterns.

They are those of PhysioNet's subject 2, in 12 minutes of moving or imagining a fist, with
the default options. The script also prints the result.
"""

import os
from pathlib import Path

import numpy as np
from PIL import Image

import mne_connect_music as mcm
from common import FOLDER

from planting import read_epochs

PICTURE = FOLDER.parent / "doc" / "figures" / "networks.png"


def main():
    epochs = read_epochs(Path(os.environ["MNE_CONNECT_MUSIC_TEST_DATA"]), 2)
    net = epochs.find_networks(mcm.make_template_forward(epochs.info), rng=0)
    print(net)
    figure = net.plot(show=False)
    figure.set_dpi(125)
    figure.canvas.draw()
    picture = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
    # A palette keeps the file small.
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(PICTURE, optimize=True)
    print(f"{PICTURE}: {PICTURE.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
