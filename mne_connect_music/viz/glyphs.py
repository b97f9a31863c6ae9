"""Foci, orientations and tubes in a 3D scene."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import to_rgb

from ..core.linalg import Array
from .figure import KIND_COLORS, source_color

if TYPE_CHECKING:
    from pyvista import Actor, BasePlotter, PolyData

_FOCUS, _BAR = 4.0, 13.0  # a focus's radius and half an orientation's length, in mm

_STILL = {"pickable": False, "reset_camera": False, "render": False}


@dataclass(frozen=True)
class Graph:
    """Links between nodes; ``sizes`` run from 0 to 1, and the first end leads.

    ``kinds`` says which links are local, and ``spreads`` holds the nodes' in mm, if known.
    """

    links: Array
    sizes: Array
    directed: Array
    kinds: Sequence[str] = ()
    spreads: Sequence[float] = ()


def add_graph(
    plotter: BasePlotter,
    pos: Array,
    ori: Array | None,
    graph: Graph,
    color: tuple[float, float, float],
    unit: float,
) -> None:
    """Draw in every view of a plotter. ``pos`` is in mm, and ``unit`` is a mm there."""
    import pyvista as pv

    meshes: dict[str, tuple[PolyData, str | tuple[float, float, float]]] = {}
    for k, point in enumerate(pos):
        meshes[f"focus {k}"] = pv.Sphere(radius=_FOCUS, center=point), source_color(k)
        if ori is not None:
            # A bar and not an arrow, because the sign of an orientation is arbitrary.
            bar = pv.Cylinder(center=point, direction=ori[k], radius=0.9, height=2 * _BAR)
            meshes[f"orientation {k}"] = bar, source_color(k)
    for (i, j), size, directed, kind in zip_longest(
        graph.links, graph.sizes, graph.directed, graph.kinds
    ):
        shade = KIND_COLORS[kind] if kind == "local" else color
        middle, along, radius = (pos[i] + pos[j]) / 2, pos[j] - pos[i], 0.7 + 1.8 * size
        if not (length := np.linalg.norm(along)):
            continue
        tube = pv.Cylinder(center=middle, direction=along, radius=radius, height=length)
        meshes[f"link {i}-{j}"] = tube, shade
        if directed:
            head = pv.Cone(
                center=middle + 0.1 * along,
                direction=along,
                height=min(13, 0.4 * length),
                radius=radius + 3,
                resolution=30,
            )
            meshes[f"direction {i}-{j}"] = head, shade

    # The inside of a larger ball is a rim, which sets a focus off from a map of its colour.
    rims = [pv.Sphere(radius=_FOCUS + 1, center=point).scale(unit) for point in pos]

    for view in np.ndindex(*plotter.shape):
        plotter.subplot(*view)
        plotter.camera.zoom(0.85)  # room for text, and for bars that stick out
        for name, (mesh, shade) in meshes.items():
            actor = plotter.add_mesh(
                mesh.scale(unit),
                name=name,
                color=shade,
                ambient=0.3,
                smooth_shading=True,
                split_sharp_edges=True,
                **_STILL,
            )
            _bring_to_front(actor)
        for k, rim in enumerate(rims):
            style = {"color": "white", "lighting": False, "culling": "front"}
            _bring_to_front(plotter.add_mesh(rim, name=f"rim {k}", **style | _STILL))
        for k in np.flatnonzero(np.isfinite(graph.spreads)).tolist():
            ball = pv.Sphere(radius=graph.spreads[k], center=pos[k]).scale(unit)
            style = {"color": source_color(k), "opacity": 0.25, "smooth_shading": True}
            plotter.add_mesh(ball, name=f"spread {k}", **style | _STILL)
        for k, point in enumerate(pos):  # one by one, or VTK would drop close ones
            plotter.add_point_labels(
                unit * point[None],
                [str(k)],
                name=f"number {k}",
                justification_horizontal="center",
                justification_vertical="center",
                font_size=16,
                text_color="black" if np.mean(to_rgb(source_color(k))) > 0.45 else "white",
                shape=None,
                show_points=False,
                always_visible=True,
                reset_camera=False,
                render=False,
            )
    plotter.render()


def _bring_to_front(actor: Actor) -> None:
    """Shrink an actor's depth, so that no cortex or map hides it, but other glyphs can."""
    actor.GetShaderProperty().AddFragmentShaderReplacement(
        "//VTK::Depth::Impl", True, "gl_FragDepth = 0.01 * gl_FragCoord.z;", False
    )


def lower_text(plotter: BasePlotter) -> None:
    """Move MNE's time label off the brain, into the place of a horizontal colour bar."""
    import pyvista as pv

    for renderer in plotter.renderers:
        for actor in renderer.actors.values():
            if isinstance(actor, pv.Text):
                actor.position = (actor.position[0], actor.position[1] / 6)
