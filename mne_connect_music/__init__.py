"""Interacting sources, power that follows behaviour, and post-hoc labels for MNE.

Importing this package adds its analyses as methods to MNE's ``Epochs`` classes.
"""

from importlib.metadata import version as _version

import lazy_loader as _lazy_loader

from ._attach import attach_methods as _attach_methods
from ._moved import keep_old_paths as _keep_old_paths

__version__ = _version("mne-connect-music")
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_attach_methods()
_keep_old_paths()
