"""The feeder as a tree, with its units and, from the `phasor` model, each bus's lowest voltage."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.path import Path

from dynamics.arrays import Floats
from dynamics.metrics import LIMIT_TOLERANCE
from planner.case.case import Asset
from planner.case.feeder import Feeder
from validation.report.common.dates import when
from validation.report.common.figure import Chart, chart
from validation.report.common.fleet_names import counted
from validation.report.common.style import FAIL, GREY, label
from validation.report.run.charts.feeder_layout import Labels, depths_and_lanes
from validation.verify.verification import Verification

#: Buses have their names, and loads a mark, where they are at least this far apart.
_ROOMY_PT = 22
_LEAST_SPAN_PU = 0.04


def voltage_colours(voltages_pu: Floats, dip_pu: float) -> ScalarMappable:
    """Dark is low. Equal voltages look equal, and one below the limit is never the brightest."""
    low = voltages_pu.min()
    high = max(voltages_pu.max(), max(low, 1 - dip_pu) + _LEAST_SPAN_PU)
    colours = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 64)))
    return ScalarMappable(Normalize(low, high), colours)


def feeder_chart(found: Verification, feeder: Feeder, lowest_pu: Floats | None = None) -> Chart:
    """`lowest_pu` is (hours, buses), and NaN in an hour that has no voltages."""
    made = _drawn(found, feeder, lowest_pu, for_phone=False)
    if made.wide:
        # Names are placed to fit, so a narrow figure is drawn afresh.
        narrow = _drawn(found, feeder, lowest_pu, for_phone=True)
        made.phone_svg, made.caption = narrow.svg, max(made.caption, narrow.caption, key=len)
    return made


def _drawn(
    found: Verification, feeder: Feeder, lowest_pu: Floats | None, *, for_phone: bool
) -> Chart:
    places = depths_and_lanes(feeder)
    depth, lanes = places.max(axis=0) + 1
    # A bushy feeder hangs from the top, so that its many branches have the page's width.
    # On a phone, its longer side runs down the screen.
    hanging = depth > lanes if for_phone else lanes > max(30, depth)
    columns, rows = (lanes, depth) if hanging else (depth, lanes)
    wide, height = columns > 5 and not for_phone, min(0.5 * rows, 8.5)
    spacing_pt = 72 * min((8.2 if wide else 3.2) / (columns + 1), height / rows)
    ends = np.array(feeder.ends, dtype=int).reshape(-1, 2)
    near, far = places[ends[:, 0]], places[ends[:, 1]]
    paths = np.stack([near, np.column_stack([near[:, 0], far[:, 1]]), far], axis=1)
    if hanging:
        places, paths = places[:, ::-1], paths[..., ::-1]
    dot_pt = float(np.clip(0.7 * spacing_pt, 3, 9))

    height += 1.2 if lowest_pu is None else 2.0
    caption = "The feeder, not to scale."
    with chart("feeder", caption, "", "", wide=wide, height=height, colour_bar=True) as made:
        axes, margin = made.axes, max(0.03 * columns, 0.9)
        axes.set(xlim=(-margin, columns - 1 + margin), ylim=(1.02 * rows - 0.3, -0.02 * rows - 0.7))
        axes.set_axis_off()
        if found.plan and (upgraded := found.plan.design.upgraded).any():
            look: dict[str, Any] = {"color": "#E9B8CF", "linewidth": dot_pt + 1, "zorder": 1}
            axes.add_collection(LineCollection(list(paths[upgraded]), label="upgraded", **look))
        colours, notes = np.tile((0.54, 0.56, 0.6, 1), (len(places), 1)), dict[int, str]()
        if lowest_pu is not None:
            colours, notes = _show_voltages(made, found, places, lowest_pu, dot_pt)
        # Branches share the start of their paths, so the longest is drawn first.
        order = np.argsort(near[:, 1] - far[:, 1], kind="stable")
        lines, of_line = list(paths[order]), colours[ends[order, 1]]
        axes.add_collection(LineCollection(lines, colors=of_line, linewidth=dot_pt / 4))
        axes.scatter(places[:, 0], places[:, 1], dot_pt**2, colours, linewidths=0, zorder=3)
        if found.schedule.has_grid:
            tie_x = -0.8 * margin
            axes.plot([tie_x, 0], [0, 0], color=GREY, linestyle=":")
            axes.plot(tie_x, 0, "Xk", markersize=10, label="tie to the grid", clip_on=False)
        _mark_transformers(axes, paths[len(feeder.spec.lines) :], dot_pt)
        units = _mark_equipment(axes, found, feeder, places, dot_pt, spacing_pt >= _ROOMY_PT)

        labels, levels = Labels(axes), _levels(feeder)
        for bus, note in notes.items():
            labels.write(note, places[bus], False, 9, weight="bold")
        written = [labels.write(label(v, 30), places[bus], True, 9) for bus, v in units.items()]
        made.caption += " Names that do not fit are left out." * (not all(written))
        for bus, name in enumerate(feeder.buses if spacing_pt >= _ROOMY_PT else ()):
            if bus not in notes:
                labels.write(
                    label(name, 12) + levels.get(bus, ""), places[bus], False, 8, color="#565C66"
                )
    return made


def _show_voltages(
    made: Chart, found: Verification, places: Floats, lowest_pu: Floats, dot_pt: float
) -> tuple[Floats, dict[int, str]]:
    """Each bus's colour, and a note for the lowest bus."""
    schedule, of_bus = found.schedule, np.nanmin(lowest_pu, axis=0)
    row, bus = divmod(int(np.nanargmin(lowest_pu)), len(of_bus))
    dip_pu, name = schedule.voltage_limits.dip_pu, schedule.island.buses[bus]
    made.caption = (
        "The feeder, not to scale, coloured by each bus's lowest voltage after the event in any"
        f" hour. The lowest is {of_bus[bus]:.3f} p.u., at bus {name} on {when(found, row)}, and"
        f" the limit is {1 - dip_pu:g}."
    )
    scale = voltage_colours(of_bus, dip_pu)
    width_in, height_in = np.array(made.axes.figure.bbox.size) / made.axes.figure.dpi
    size = {"shrink": 3.6 / width_in, "fraction": 0.2 / height_in, "aspect": 30, "pad": 0.02}
    bar = made.axes.figure.colorbar(scale, ax=made.axes, location="bottom", **size)
    bar.set_label("Lowest voltage, p.u.")
    if (broken := 1 - of_bus > dip_pu * (1 + LIMIT_TOLERANCE)).any():
        _ring(made.axes, places[broken], "o", dot_pt + 2.5, FAIL, f"below {1 - dip_pu:g} p.u.")
    if len(places) > 1:
        _ring(made.axes, places[[bus]], "o", dot_pt + 9, "black", "lowest bus")
    return scale.to_rgba(of_bus), {bus: f"{label(name, 12)}: {of_bus[bus]:.3f} p.u."}


def _ring(axes: Axes, places: Floats, marker: str, size_pt: float, colour: str, key: str) -> None:
    if len(places):
        look: dict[str, Any] = {"markeredgecolor": colour, "markeredgewidth": min(size_pt / 8, 1.4)}
        axes.plot(*places.T, marker, color="none", markersize=size_pt, label=key, zorder=4, **look)


def _levels(feeder: Feeder) -> dict[int, str]:
    """The nominal voltage, to follow its name, of each bus at which one begins."""
    buses = [far for _, far in feeder.ends[len(feeder.spec.lines) :]]
    levels_kv = {bus: feeder.bus_kv[feeder.buses[bus]] for bus in [0] * bool(buses) + buses}
    return {bus: f", {kv:g} kV" for bus, kv in levels_kv.items() if np.isfinite(kv)}


def _mark_transformers(axes: Axes, paths: Floats, dot_pt: float) -> None:
    """Two linked circles, halfway along the last stretch of each path."""
    if not len(paths):
        return
    along = np.abs(paths[0, 2] - paths[0, 1]) > 0
    circles = [Path.circle(tuple(side * along), 1.0) for side in (-0.6, 0.6)]
    look: dict[str, Any] = {"markerfacecolor": "none", "markeredgecolor": "black", "zorder": 4}
    axes.plot(
        *paths[:, 1:].mean(axis=1).T,
        linestyle="",
        marker=Path.make_compound_path(*circles),
        markersize=1.8 * dot_pt,
        label="transformer",
        **look,
    )


def _mark_equipment(
    axes: Axes, found: Verification, feeder: Feeder, places: Floats, dot_pt: float, roomy: bool
) -> dict[int, str]:
    """The names of the units at each bus that has any."""
    assets, names = found.schedule.assets, dict[int, list[Asset]]()
    buses = np.array([feeder.number(asset.spec.bus) for asset in assets], dtype=int)
    existing = np.array([asset.spec.existing for asset in assets], dtype=bool)
    _ring(axes, places[buses[existing]], "s", dot_pt + 6, "black", "existing unit")
    _ring(axes, places[buses[~existing]], "D", dot_pt + 5, "black", "new unit")
    loads = sorted({feeder.number(load.bus) for load in found.schedule.case.spec.loads})
    if roomy and loads:
        # An arrow that hangs below its bus.
        arrow = [(0, -0.45), (0, -0.7), (-0.15, -0.7), (0, -1), (0.15, -0.7), (0, -0.7), (0, -0.45)]
        axes.plot(*places[loads].T, linestyle="", marker=arrow, markersize=30, color="black")
        axes.plot([], [], "v", color="black", markersize=5, label="load")
    for asset, bus in zip(assets, buses.tolist(), strict=True):
        names.setdefault(bus, []).append(asset)
    return {bus: counted(here) for bus, here in names.items()}
