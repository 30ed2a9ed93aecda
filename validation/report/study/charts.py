"""Figures of a study: models against each other, and what drives their errors."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dynamics.metrics import METRIC_LABELS, METRIC_UNITS, METRICS
from validation.report.common.figure import Chart, chart
from validation.report.common.style import GREY, LIMIT_STYLE, MODEL_STYLES
from validation.report.study.tables import NO_ERROR
from validation.study.statistics import metrics_of, relative_errors

_DRAWN_FIRST = ("limited", "simulated", "taylor", "analytical")
_AXES = {
    "step_size": "Greatest change of a sum, share of the larger",
    "damping_ratio": "Damping ratio",
    "converter_lag_s": "Longest converter lag, s",
    "turbine_spread": "Slowest over fastest turbine constant",
    "genset_share": "Gensets' share of the capacity",
    "lost_kvar": "Reactive power lost, kvar",
    "lost_kw": "Import lost, kW",
}
#: For a model and its reference: each column that may drive the error of a metric.
_DRIVERS = {
    ("taylor", "analytical"): [("step_size", 0), ("damping_ratio", 0)],
    ("analytical", "simulated"): [
        *(("converter_lag_s", 0), ("converter_lag_s", 1)),
        *(("turbine_spread", 0), ("damping_ratio", 0), ("genset_share", 0)),
    ],
    ("limited", "phasor"): [("lost_kvar", 1), ("lost_kw", 2)],
}
_MARKERS = {"taylor": "^", "analytical": "o", "simulated": "D", "limited": "s", "phasor": "s"}


def driver_charts(summary: dict[str, Any], samples: pd.DataFrame) -> list[Chart]:
    charts = [_spread_chart(summary["against_spread"])] if summary["against_spread"] else []
    for pair in pairwise(summary["models"]):
        for column, k in _DRIVERS.get(pair, ()):
            if column in samples and samples[column].nunique() > 1 and has_error(samples, *pair, k):
                charts.append(_driver(samples, column, *pair, k))
    if "phasor" in summary["models"] and samples["phasor_min_voltage_pu"].notna().any():
        charts.append(_dip_chart(samples, summary["settings"]["feeder"]["voltages"]["dip_pu"]))
    return charts


def has_error(samples: pd.DataFrame, model: str, reference: str, k: int) -> bool:
    """Whether there is any error in metric k to draw."""
    errors = relative_errors(samples, model, reference)[:, k]
    return bool((np.abs(errors[np.isfinite(errors)]) > NO_ERROR).any())


def _dots(made: Chart, x: Any, y: Any, model: str, name: str | None = None) -> None:
    made.dots(x, y, _MARKERS[model], MODEL_STYLES[model]["color"], name)


def parity_chart(samples: pd.DataFrame, models: list[str], k: int, limit: float) -> Chart:
    reference = "phasor" if "phasor" in models else "simulated"
    caption = f"The {METRIC_LABELS[k]} of each model against {reference}, a dot for each sample."
    caption += " A dot below the diagonal is optimistic. Dashes are the limit."
    axis = f"{METRIC_LABELS[k]}, {METRIC_UNITS[k]}"
    x, y = f"{reference.title()} {axis}", f"Model's {axis}"
    with chart(f"parity_{METRICS[k]}", caption, x, y) as made:
        truth = metrics_of(samples, reference)[:, k]
        for model in (name for name in _DRAWN_FIRST if name in models and name != reference):
            _dots(made, truth, metrics_of(samples, model)[:, k], model, model)
        top = 1.1 * max(np.nanmax(truth, initial=0), limit)
        highest = min(max(made.axes.get_ylim()[1], top), 2.5 * top)
        if reference == "phasor" and top > 3 * limit:
            top = highest = 3 * limit
            made.caption += " The axes end at three times the limit."
        made.axes.plot([0, top], [0, top], color=GREY, linewidth=0.8)
        made.limit(limit, None)
        made.axes.axvline(limit, **LIMIT_STYLE)
        made.axes.set(xlim=(0, top), ylim=(0, highest))
    return made


def distribution_chart(samples: pd.DataFrame, models: list[str], k: int) -> Chart:
    caption = (
        f"Relative error of the {METRIC_LABELS[k]}; negative is optimistic. The end bars hold all"
        " that lie beyond."
    )
    pairs = [pair for pair in pairwise(models) if has_error(samples, *pair, k)]
    caption += " Pairs with no error are left out." * (len(pairs) < len(models) - 1)
    errors = {pair: 100 * relative_errors(samples, *pair)[:, k] for pair in pairs}
    errors = {pair: values[np.isfinite(values)] for pair, values in errors.items()}
    widest = max((np.quantile(np.abs(v), 0.995) for v in errors.values() if len(v)), default=1)
    reach = float(np.clip(widest, 0.1, 100))
    with chart(f"errors_{METRICS[k]}", caption, "Relative error, %", "Samples") as made:
        for (model, reference), values in errors.items():
            counts, edges = np.histogram(values.clip(-reach, reach), 61, (-reach, reach))
            line: Any = dict(MODEL_STYLES[model], linewidth=1.6, label=f"{model} / {reference}")
            made.axes.stairs(np.maximum(counts, 0.1), edges, baseline=None, **line)
        made.log_scale("y")
        made.axes.locator_params(axis="x", nbins=5)
        made.axes.set_ylim(0.7, max(2 * len(samples), 10))
    return made


def _driver(samples: pd.DataFrame, column: str, model: str, reference: str, k: int) -> Chart:
    caption = f"Error of the {model} {METRIC_LABELS[k]} against {reference}."
    values, errors = samples[column], 100 * relative_errors(samples, model, reference)[:, k]
    caption += " Errors above 200 % are drawn at 200." * bool((errors > 200).any())
    name = f"{model}_{METRICS[k]}_by_{column}"
    with chart(name, caption, _AXES[column], "Relative error, %") as made:
        _dots(made, values, errors.clip(max=200), model)
        made.zero_line()
        if column in ("damping_ratio", "turbine_spread") and values.max() > 10 * values.min():
            made.log_scale("x")
    return made


def _spread_chart(found: dict[str, Any]) -> Chart:
    crossing = found["paper_fleet"]["spread_of_paper_error"]
    caption = (
        "Mean error of the Taylor nadir by spread. The 0.2734 % that the paper reports falls at"
        f" ±{100 * (crossing or np.nan):.0f} % around its own fleet, the machine SG1 and the"
        " converter PV1."
    )
    x, y = "Spread of each sum, ± %", "Mean relative error, %"
    lines = {"study_fleets": ("this study's fleets", "^-"), "paper_fleet": ("SG1 and PV1", "o:")}
    with chart("taylor_by_spread", caption, x, y) as made:
        for key, (name, line) in lines.items():
            curve = 100 * np.array([found["spreads"], found[key]["mean_error"]], dtype=float)
            made.axes.plot(*curve, line, color=MODEL_STYLES["taylor"]["color"], label=name)
        made.limit(100 * found["paper_mean_error"], "the paper")
        made.log_scale("y")
    return made


def _dip_chart(samples: pd.DataFrame, dip_pu: float) -> Chart:
    caption = "The lowest voltage of any bus after islanding, which only the phasor model sees."
    with chart("voltage_by_lost_kvar", caption, _AXES["lost_kvar"], "Lowest voltage, p.u.") as made:
        _dots(made, samples["lost_kvar"], samples["phasor_min_voltage_pu"], "phasor")
        made.limit(1 - dip_pu, "dip limit")
    return made
