"""Draw the pictures of events from the product's own models. Run it as `python docs/figures.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dynamics import FullModel
from planner import load_case
from validation import verify_dispatch
from validation.report.run.charts.event_response import response_chart

DOCS = Path(__file__).parent
PLANT = DOCS.parent / "tests/cases/plant"
#: For each case and schedule, the event and the row of each picture.
EVENTS = {
    ("case.toml", "hours.csv"): {"sag": 0},
    ("island.toml", "island.csv"): {"unit-loss": 0, "load-step": 1, "pump": 1, "cloud": 1},
}
LOST_KW = 30
BLUE, ORANGE, GREY = "#0072B2", "#B84F00", "#555555"


def islanding() -> Figure:
    """The existing machine of `cigre18` loses its import, with the three metrics marked."""
    case = load_case("cigre18")
    nominal_hz = case.spec.frequency_hz
    machine = next(asset.unit for asset in case.assets if asset.name == "SG1")
    model = FullModel([machine], nominal_hz)
    metrics = model.metrics(LOST_KW, case.limits.rocof_window_s)
    time_s = np.linspace(0, 20, 801)
    frequency_hz = nominal_hz - model.step_response(LOST_KW, time_s).deviation_hz

    figure = Figure(figsize=(8, 3), dpi=110, layout="constrained")
    axes = figure.subplots()
    axes.axhline(nominal_hz, color=GREY, linewidth=0.8, linestyle=":")
    axes.plot([-2, *time_s], [nominal_hz, *frequency_hz], color=BLUE, linewidth=2.2)
    axes.text(0, nominal_hz + 0.015, f"The grid is lost while it supplies {LOST_KW} kW", color=GREY)

    tangent_s = np.array([0, 0.95])
    tangent_hz = nominal_hz - metrics.rocof_hz_per_s * tangent_s
    axes.plot(tangent_s, tangent_hz, color=ORANGE, linestyle="--", linewidth=1.2)
    slope = f"RoCoF\n{metrics.rocof_hz_per_s:.2f} Hz/s"
    axes.text(0.4, nominal_hz - 0.25, slope, color=ORANGE, ha="right", va="center")

    arrow = {"arrowstyle": "<->", "color": ORANGE, "shrinkA": 0, "shrinkB": 0}
    for at_s, fall_hz, name, offset_s, side in (
        (time_s[frequency_hz.argmin()], metrics.nadir_hz, "Nadir", 0.25, "left"),
        (19.5, metrics.qss_hz, "Quasi-steady-state deviation", -0.25, "right"),
    ):
        axes.annotate("", (at_s, nominal_hz - fall_hz), (at_s, nominal_hz), arrowprops=arrow)
        label = f"{name}\n{fall_hz:.2f} Hz"
        axes.text(at_s + offset_s, nominal_hz - 0.07, label, color=ORANGE, ha=side, va="center")

    axes.set(xlabel="Time after islanding, s", ylabel="Frequency, Hz", xticks=range(0, 21, 5))
    axes.set(xlim=(-2, 20), ylim=(nominal_hz - 0.37, nominal_hz + 0.05))
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def events() -> dict[str, str]:
    """The report's own figure of each kind of event, as SVG, by the kind."""
    drawn = {}
    for (case, schedule), rows in EVENTS.items():
        found = verify_dispatch(load_case(PLANT / case), PLANT / schedule)
        for name, row in rows.items():
            event = found.by_event[name]
            drawn[event.schedule.event.kind] = response_chart(event, row, name, "").svg
    return drawn


if __name__ == "__main__":
    islanding().savefig(DOCS / "islanding.png")
    for kind, svg in events().items():
        (DOCS / f"event-{kind}.svg").write_text(svg, "utf-8")
