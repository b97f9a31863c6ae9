"""Foci, orientations and tubes in a 3D scene."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.typing import ColorType

from ..core.linalg import Array
from .graph import Graph

if TYPE_CHECKING:
    from pyvista import Actor, BasePlotter, PolyData

_FOCUS, _BAR = 4.0, 13.0  # a focus's radius and half an orientation's length, in mm
_DASH = 4.0  # the length of a dash and of a gap, in mm
_STILL = {"pickable": False, "reset_camera": False, "render": False}


def ink(background: ColorType) -> tuple[float, float, float]:
    """Give the colour for text and plain links on a background."""
    return to_rgb("0.15" if np.mean(to_rgb(background)) > 0.5 else "0.9")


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
    tinted = any(graph.link_colors)
    for k, point in enumerate(pos):
        face = "white" if graph.doubted[k] else graph.colors[k]
        meshes[f"focus {k}"] = pv.Sphere(radius=_FOCUS, center=point), face
        if ori is not None:
            # A bar and not an arrow, because the sign of an orientation is arbitrary. It
            # is a grey hairline where it could be taken for a link.
            radius, tint = (0.35, "grey") if tinted else (0.9, graph.colors[k])
            bar = pv.Cylinder(
                center=point, direction=ori[k], radius=radius, height=2 * _BAR
            )
            meshes[f"orientation {k}"] = bar, tint
    for k, (i, j) in enumerate(graph.links):
        course, radius = graph.course(k, pos), 0.5 + 1.8 * graph.sizes[k]
        if not np.ptp(course, axis=0).any():
            continue
        tube, head = _make_link(course, radius, graph.firm[k])
        meshes[f"link {i}-{j}"] = tube, graph.link_colors[k] or color
        if graph.directed[k]:
            meshes[f"direction {i}-{j}"] = head, graph.link_colors[k] or color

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
                ambient=0.35,
                diffuse=0.6,  # together no brighter than the colour in the flat views
                smooth_shading=True,
                split_sharp_edges=True,
                **_STILL,
            )
            _bring_to_front(actor)
        for k, rim in enumerate(rims):
            tint = graph.colors[k] if graph.doubted[k] else "white"
            style = {"color": tint, "lighting": False, "culling": "front"}
            _bring_to_front(plotter.add_mesh(rim, name=f"rim {k}", **style | _STILL))
        for k in np.flatnonzero(np.isfinite(graph.spreads)).tolist():
            ball = pv.Sphere(radius=graph.spreads[k], center=pos[k]).scale(unit)
            style = {"color": graph.colors[k], "opacity": 0.2, "smooth_shading": True}
            plotter.add_mesh(ball, name=f"spread {k}", **style | _STILL)
        for k, point in enumerate(pos):  # one by one, or VTK would drop close ones
            pale = np.mean(to_rgb(meshes[f"focus {k}"][1])) > 0.45
            plotter.add_point_labels(
                unit * point[None],
                [graph.label(k)],
                name=f"number {k}",
                justification_horizontal="center",
                justification_vertical="center",
                font_size=16,
                text_color="black" if pale else "white",
                shape=None,
                show_points=False,
                always_visible=True,
                reset_camera=False,
                render=False,
            )
    plotter.render()


def _make_link(course: Array, radius: float, firm: bool) -> tuple[PolyData, PolyData]:
    """Return a tube through the points, in dashes unless firm, and its arrow's head."""
    import pyvista as pv

    run = np.r_[0, np.linalg.norm(np.diff(course, axis=0), axis=1).cumsum()]

    def at(distances: Array) -> Array:
        return np.column_stack([np.interp(distances, run, axis) for axis in course.T])

    if firm:
        line = pv.MultipleLines(course)
    else:
        n_dashes = max(round(run[-1] / (2 * _DASH)), 2)
        line = pv.line_segments_from_points(at(np.linspace(0, run[-1], 2 * n_dashes)))
    before, middle, after = at(run[-1] * np.array([0.55, 0.6, 0.65]))
    shape = {"height": min(11, 0.25 * run[-1]), "radius": radius + 2.2, "resolution": 30}
    head = pv.Cone(center=middle, direction=after - before, **shape)
    return line.tube(radius=radius, capping=True), head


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
