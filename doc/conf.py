"""Sphinx configuration. The build needs no network, but the 3D tutorial needs a screen."""

import os
import sys
from pathlib import Path

import mne_connect_music

sys.path.append(str(Path(__file__).parent / "extensions"))

# The tutorials read the recordings from here, where MNE would otherwise download them.
if folder := os.environ.get("MNE_CONNECT_MUSIC_TEST_DATA"):
    os.environ["MNE_DATASETS_EEGBCI_PATH"] = str(Path(folder, "data"))

project = "mne-connect-music"
copyright = "2026, the mne-connect-music developers"
release = mne_connect_music.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "myst_parser",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "command_help",
]
exclude_patterns = ["_build"]
templates_path = ["templates"]
html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "within_subsection_order": "FileNameSortKey",
    "image_scrapers": ("matplotlib", "scrapers.brain_scraper"),
    "abort_on_example_error": True,
    "ignore_repr_types": r"matplotlib|Brain",
    "remove_config_comments": True,
}
myst_heading_anchors = 3
