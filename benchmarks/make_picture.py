"""Draw the README's picture: the result of the demo command in the 3D viewer.

Run it as ``xvfb-run -a python benchmarks/make_picture.py``.
"""

import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from PIL import Image

import mne_connect_music as mcm
from mne_connect_music.cli.main import main as run_command

PICTURE = Path(__file__).parents[1] / "doc" / "figures" / "networks.png"
VIEWS = [dict(view="dorsal"), dict(azimuth=195, elevation=55, roll=None)]
MARGIN = 30


def photograph(net):
    """Return one cropped image for each view."""
    options = dict(size=1000, time_viewer=False, colorbar=False, time_label=None)
    images = []
    with closing(net.plot_3d(**options)) as brain:
        brain.plotter.remove_actor("summary")
        for view in VIEWS:
            brain.show_view(**view, distance=480)
            image = brain.screenshot()
            rows, columns = np.nonzero(image.min(axis=-1) < 250)
            images.append(image[rows.min() : rows.max(), columns.min() : columns.max()])
    return images


def main():
    with tempfile.TemporaryDirectory() as folder:
        run_command(["demo", "--out", folder])
        (saved,) = Path(folder).glob("*.h5")
        images = photograph(mcm.read_result(saved))
    height = max(len(image) for image in images) + 2 * MARGIN
    padded = []
    for image in images:
        above = (height - len(image)) // 2
        border = [(above, height - len(image) - above), (MARGIN, MARGIN), (0, 0)]
        padded.append(np.pad(image, border, constant_values=255))
    picture = Image.fromarray(np.hstack(padded))
    # Shrinking smooths the edges, and a palette keeps the file small.
    picture.thumbnail((1000, 1000), Image.Resampling.LANCZOS)
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=2).save(PICTURE, optimize=True)
    print(f"{PICTURE}: {PICTURE.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
