"""Take pictures of MNE's 3D viewer for the gallery."""

import matplotlib.pyplot as plt
import mne
from sphinx_gallery.scrapers import figure_rst


def brain_scraper(block, block_vars, gallery_conf):
    """Save and close the 3D viewer that a block left in the variable ``brain``."""
    brain = block_vars["example_globals"].pop("brain", None)
    if not isinstance(brain, mne.viz.Brain):
        return ""
    path = next(block_vars["image_path_iterator"])
    plt.imsave(path, brain.screenshot())
    brain.close()
    return figure_rst([path], gallery_conf["src_dir"])
