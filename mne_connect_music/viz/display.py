"""What the 3D viewer needs of the machine."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache

import mne

from .._checks import import_extra


def require_viewer() -> None:
    """Fail with a message where Qt would end the whole process."""
    import_extra("pyvista", "viz", "The 3D viewer")
    if "ipykernel" in sys.modules and mne.viz.get_3d_backend() == "notebook":
        return
    import_extra("pyvistaqt", "viz", "The 3D viewer")
    screens = ("DISPLAY", "WAYLAND_DISPLAY")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        raise RuntimeError(
            "The 3D viewer needs a display, and there is none. Run the script under "
            "xvfb-run -a, or use the result's plot() for a 2D view."
        )
    if sys.platform == "linux" and "DISPLAY" in os.environ:
        _hold_display(os.environ["DISPLAY"])


@cache
def _hold_display(name: str) -> None:
    """Keep one connection to the X server open for the life of the process.

    Xvfb restarts when its last client leaves. MNE's test of the display is such a
    client, and Qt aborts the process if it connects during that restart.
    """
    with suppress(OSError):  # Wayland without X libraries
        ctypes.CDLL("libX11.so.6").XOpenDisplay(name.encode())
