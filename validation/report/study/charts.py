"""Figures of a study: models against each other, and what drives their errors."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.metrics import METRIC_LABELS, METRIC_UNITS, METRICS
from validation.report.common.style import GREY, LIMIT_STYLE, MODEL_STYLES, Chart, chart, log_scale
from validation.report.study.tables import NO_ERROR
from validation.study.statistics import metrics_of, relative_errors

if TYPE_CHECKING:
    import pandas as pd

_DRAWN_FIRST = ("limited", "simulated", "taylor", "analytical")
_LOST_KVAR = "Reactive power lost, kvar"
#: The column, its axis, whether that is logarithmic, and the model, reference and metric.
_DRIVERS = (
    (
        "step_size",
        "Greatest change of a sum, share of the larger",
        False,
        "taylor",
        "analytical",
        0,
    ),
    ("damping_ratio", "Damping ratio", True, "taylor", "analytical", 0),
    ("converter_lag_s", "Longest converter lag, s", False, "analytical", "simulated", 0),
    ("converter_lag_s", "Longest converter lag, s", False, "analytical", "simulated", 1),
    ("turbine_spread", "Slowest over fastest turbine constant", True, "analytical", "simulated", 0),
    ("damping_ratio", "Damping ratio", True, "analytical", "simulated", 0),
    ("genset_share", "Gensets' share of the capacity", False, "analytical", "simulated", 0),
    ("lost_kvar", _LOST_KVAR, False, "limited", "phasor", 1),
    ("lost_kw", "Import lost, kW", False, "limited", "phasor", 2),
)


def driver_charts(summary: dict[str, Any], samples: pd.DataFrame) -> list[Chart]:
    drawn = [each for each in _DRIVERS if {*each[3:5]} <= {*summary["models"]}]
    charts = [_spread_chart(summary["against_spread"])] if summary["against_spread"] else []
    for column, x, log, model, reference, k in drawn:
        if (
            column in samples
            and samples[column].nunique() > 1
            and errs(samples, model, reference, k)
        ):
            charts.append(_driver(samples, column, x, log, model, reference, k))
    if "phasor" in summary["models"] and samples["phasor_min_voltage_pu"].notna().any():
        charts.append(_dip_chart(samples, summary["settings"]["feeder"]["voltages"]["dip_pu"]))
    return charts


def errs(samples: pd.DataFrame, model: str, reference: str, k: int) -> bool:
    """Whether there is any error in metric k to draw."""
    errors = relative_errors(samples, model, reference)[:, k]
    return bool((np.abs(errors[np.isfinite(errors)]) > NO_ERROR).any())


def _dots(made: Chart, x: Floats, y: Floats, model: str, key: str | None = None) -> None:
    colour = MODEL_STYLES[model]["color"]
    marker = {"taylor": "^", "analytical": "o", "simulated": "D"}.get(model, "s")
    made.axes.plot(
        x,
        y,
        marker,
        color=colour,
        markersize=3.2,
        markeredgewidth=0,
        alpha=0.6,
        rasterized=True,
        label=key,
    )


def parity_chart(samples: pd.DataFrame, models: list[str], k: int, limit: float) -> Chart:
    reference = "phasor" if "phasor" in models else "simulated"
    caption = f"The {METRIC_LABELS[k]} of each model against {reference}, a dot for each sample."
    caption += " A dot below the diagonal is optimistic. Dashes are the limit."
    axis = f"{METRIC_LABELS[k]}, {METRIC_UNITS[k]}"
    with chart(
        f"parity_{METRICS[k]}", caption, f"{reference.title()} {axis}", f"Model's {axis}"
    ) as made:
        truth = metrics_of(samples, reference)[:, k]
        for model in (name for name in _DRAWN_FIRST if name in models and name != reference):
            _dots(made, truth, metrics_of(samples, model)[:, k], model, model)
        top = 1.1 * max(np.nanmax(truth, initial=0), limit)
        highest = min(max(made.axes.get_ylim()[1], top), 2.5 * top)
        if reference == "phasor" and top > 3 * limit:
            top = highest = 3 * limit
            made.caption += " The axes end at three times the limit."
        made.axes.plot([0, top], [0, top], color=GREY, linewidth=0.8)
        made.axes.axhline(limit, **LIMIT_STYLE)
        made.axes.axvline(limit, **LIMIT_STYLE)
        made.axes.set(xlim=(0, top), ylim=(0, highest))
    return made


def distribution_chart(samples: pd.DataFrame, models: list[str], k: int) -> Chart:
    caption = (
        f"Relative error of the {METRIC_LABELS[k]}; negative is optimistic. The end bars hold all"
        " that lie beyond."
    )
    pairs = [pair for pair in pairwise(models) if errs(samples, *pair, k)]
    caption += " Pairs with no error are left out." * (len(pairs) < len(models) - 1)
    errors = {pair: 100 * relative_errors(samples, *pair)[:, k] for pair in pairs}
    errors = {pair: values[np.isfinite(values)] for pair, values in errors.items()}
    reach = float(
        np.clip(
            max((np.quantile(np.abs(v), 0.995) for v in errors.values() if len(v)), default=1),
            0.1,
            100,
        )
    )
    with chart(f"errors_{METRICS[k]}", caption, "Relative error, %", "Samples") as made:
        for (model, reference), values in errors.items():
            counts, edges = np.histogram(values.clip(-reach, reach), 61, (-reach, reach))
            line: dict[str, Any] = MODEL_STYLES[model] | {"linewidth": 1.6}
            made.axes.stairs(
                np.maximum(counts, 0.1),
                edges,
                baseline=None,
                label=f"{model} / {reference}",
                **line,
            )
        log_scale(made.axes, "y")
        made.axes.locator_params(axis="x", nbins=5)
        made.axes.set_ylim(0.7, max(2 * len(samples), 10))
    return made


def _driver(
    samples: pd.DataFrame, column: str, x: str, log: bool, model: str, reference: str, k: int
) -> Chart:
    caption = f"Error of the {model} {METRIC_LABELS[k]} against {reference}."
    values, errors = (
        samples[column].to_numpy(dtype=float),
        100 * relative_errors(samples, model, reference)[:, k],
    )
    caption += " Errors above 200 % are drawn at 200." * bool((errors > 200).any())
    with chart(f"{model}_{METRICS[k]}_by_{column}", caption, x, "Relative error, %") as made:
        _dots(made, values, errors.clip(max=200), model)
        made.axes.axhline(0, color="black", linewidth=0.6)
        if log and np.nanmax(values, initial=0) > 10 * np.nanmin(values, initial=np.inf):
            log_scale(made.axes, "x")
    return made


def _spread_chart(found: dict[str, Any]) -> Chart:
    crossing = found["paper_fleet"]["spread_of_paper_error"]
    caption = (
        "Mean error of the Taylor nadir by spread. The 0.2734 % that the paper reports falls at"
        f" ±{100 * (crossing or np.nan):.0f} % around its own fleet, the machine SG1 and the"
        " converter PV1."
    )
    with chart(
        "taylor_by_spread", caption, "Spread of each sum, ± %", "Mean relative error, %"
    ) as made:
        colour = MODEL_STYLES["taylor"]["color"]
        for key, name, line in (
            ("study_fleets", "this study's fleets", "^-"),
            ("paper_fleet", "SG1 and PV1", "o:"),
        ):
            made.axes.plot(
                np.multiply(found["spreads"], 100),
                np.multiply(found[key]["mean_error"], 100),
                line,
                color=colour,
                label=name,
            )
        made.axes.axhline(100 * found["paper_mean_error"], label="the paper", **LIMIT_STYLE)
        log_scale(made.axes, "y")
    return made


def _dip_chart(samples: pd.DataFrame, dip_pu: float) -> Chart:
    caption = "The lowest voltage of any bus after islanding, which only the phasor model sees."
    with chart("voltage_by_lost_kvar", caption, _LOST_KVAR, "Lowest voltage, p.u.") as made:
        x, y = (samples[key].to_numpy() for key in ("lost_kvar", "phasor_min_voltage_pu"))
        _dots(made, x, y, "phasor")
        made.axes.axhline(1 - dip_pu, label="dip limit", **LIMIT_STYLE)
    return made
