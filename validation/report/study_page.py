"""The page for a study."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.metrics import METRIC_LABELS, METRIC_UNITS, METRICS
from validation.report import text_tables
from validation.report.rendering import Answer, Section, render
from validation.report.style import GREY, LIMIT_STYLE, MODEL_STYLES, Chart, chart, log_scale
from validation.report.text_tables import LABEL_OF, TextTable, percent
from validation.study.statistics import metrics_of, relative_errors

if TYPE_CHECKING:
    import pandas as pd

_MOST_DOTS = 6000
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
)


def study_answer(summary: dict[str, Any]) -> Answer:
    entries = {
        (e["model"], e["reference"]): e for e in summary["comparisons"] if e["step"] == "all"
    }
    wrong = entries["taylor", summary["models"][-1]]["false_secure"]
    headline = (
        f"Of {wrong['called_secure']:,} samples that the Taylor model calls secure,"
        f" {wrong['count']:,} ({percent(wrong['rate'])}) fail in the {summary['models'][-1]} model."
    )
    facts = {}
    for model, reference in pairwise(summary["models"]):
        errors = [
            (LABEL_OF[key], each["relative"])
            for key, each in entries[model, reference]["metrics"].items()
        ]
        told = [
            f"{name} {percent(e['mean'])} on average and {percent(e['max'])} at most"
            for name, e in errors
            if (e["max"] or 0) > 1e-7
        ]
        facts[f"{model} against {reference}"] = "; ".join(told) or "no error"
    facts["Command"] = summary["command"]
    notes = [f"Failed: {text}." for text in summary["failures"]]
    notes += (
        [f"All thresholds hold: {', '.join(summary['thresholds'])}."]
        if summary["thresholds"] and not notes
        else []
    )
    notes += [
        f"Samples with no metrics in the {model} model, which count as insecure there: {count:,}."
        for model, count in summary["without_metrics"].items()
        if count
    ]
    good = False if summary["failures"] else True if summary["thresholds"] else None
    subject = (
        f"{summary['settings']['case'] or 'Random fleets'}: a study of {summary['samples']:,}"
        " samples"
    )
    return Answer(subject, headline, good, facts, notes)


def study_page(summary: dict[str, Any], samples: pd.DataFrame) -> dict[str, str]:
    models, limits = summary["models"], summary["settings"]["limits"]
    notable = [each["sample"] for each in summary["worst_samples"]]
    dots = samples.iloc[sorted({*range(min(len(samples), _MOST_DOTS)), *notable})]
    thinned = [f"Scatter plots show the first {_MOST_DOTS:,} samples and the worst."] * (
        len(samples) > _MOST_DOTS
    )
    meaning = (
        "An error is optimistic when the cheaper model gives the smaller value. The margin is how"
        " much its values must be raised to cover the reference in 99.9 % of samples."
    )
    parity = [_parity(dots, models, k, limits[key]) for k, key in enumerate(METRICS)]
    distributions = [_distribution(samples, models, k) for k in range(3)]
    drivers = [
        _spread_chart(summary["against_spread"]),
        *(_driver(dots, *each) for each in _DRIVERS),
    ]
    sections = [
        Section("False verdicts", tables=[text_tables.false_secure_table(summary)]),
        Section(
            "Models against each other",
            thinned,
            charts=[c for pair in zip(parity, distributions, strict=True) for c in pair],
        ),
        Section("What drives the error", charts=drivers),
        Section("Worst cases", tables=_worst_tables(summary)),
        Section("All errors", [meaning], [text_tables.error_table(summary, full=True)]),
        Section("What was drawn", _provenance(summary), [_range_table(summary)]),
    ]
    return render(study_answer(summary), sections)


def _dots(made: Chart, x: Floats, y: Floats, model: str, key: str | None = None) -> None:
    colour = MODEL_STYLES[model]["color"]
    marker = {"taylor": "^", "analytical": "o"}.get(model, "s")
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


def _parity(samples: pd.DataFrame, models: list[str], k: int, limit: float) -> Chart:
    caption = (
        f"The {METRIC_LABELS[k]} in each model against simulation. Dashed lines are the limit."
    )
    axis = f"{METRIC_LABELS[k]}, {METRIC_UNITS[k]}"
    with chart(f"parity_{METRICS[k]}", caption, f"Simulated {axis}", f"Model's {axis}") as made:
        truth = metrics_of(samples, "simulated")[:, k]
        for model in (name for name in ("limited", "taylor", "analytical") if name in models):
            _dots(made, truth, metrics_of(samples, model)[:, k], model, model)
        top = 1.1 * max(np.nanmax(truth, initial=0), limit)
        made.axes.plot([0, top], [0, top], color=GREY, linewidth=0.8)
        made.axes.axhline(limit, **LIMIT_STYLE)
        made.axes.axvline(limit, **LIMIT_STYLE)
        made.axes.set(xlim=(0, top), ylim=(0, min(max(made.axes.get_ylim()[1], top), 2.5 * top)))
    return made


def _distribution(samples: pd.DataFrame, models: list[str], k: int) -> Chart:
    caption = (
        f"Relative error of the {METRIC_LABELS[k]}; negative is optimistic. The end bars hold all"
        " that lie beyond."
    )
    errors = {pair: 100 * relative_errors(samples, *pair)[:, k] for pair in pairwise(models)}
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
        samples[column].to_numpy(),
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
        "Mean error of the Taylor nadir by spread. The paper's 0.2734 % falls at"
        f" ±{100 * (crossing or np.nan):.0f} % around its SG1 and PV1."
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


def _worst_tables(summary: dict[str, Any]) -> list[TextTable]:
    def cells(each: dict[str, Any]) -> list[str]:
        return [
            text_tables.pair_label(each),
            LABEL_OF[each["metric"]],
            percent(each["relative_error"]),
        ]

    def fleet(point: dict[str, Any]) -> str:
        return "; ".join(
            f"{u['control']} {u['capacity_kw']:,.0f} kW, T {u['time_constant_s']:.2g} s"
            for u in point["units"]
        )

    header = ["Model / reference", "Metric", "Error"]
    drawn = [[*cells(each), each["command"]] for each in summary["worst_samples"]]
    searched = [[*cells(each), fleet(each["point"])] for each in summary["searched"]]
    return [
        TextTable("The worst samples on each side", [*header, "To replay it"], drawn, (0, 1, 3)),
        TextTable(
            "The most optimistic that a search found",
            [*header, "Fleet (in full in study.json)"],
            searched,
            (0, 1, 3),
        ),
    ]


def _provenance(summary: dict[str, Any]) -> list[str]:
    return [
        f"{each['samples']} samples of the {name} model, the worst among them, were run again in"
        " python-control. The greatest relative difference was"
        f" {each['greatest_difference'] or 0:.0e}."
        for name, each in summary["checked_in_python_control"].items()
    ]


def _range_table(summary: dict[str, Any]) -> TextTable:
    rows = [
        [name, f"{low:g}", f"{high:g}"]
        for name, (low, high) in summary["settings"]["ranges"].items()
    ]
    return TextTable("Ranges", ["Name", "From", "To"], rows)
