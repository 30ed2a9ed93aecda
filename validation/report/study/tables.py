"""A study's errors and false verdicts as text."""

from __future__ import annotations

from typing import Any

from validation.report.common.cells import LABEL_OF, TextTable, number, percent

#: A relative error below this is only rounding.
NO_ERROR = 1e-7


def pair_label(entry: dict[str, Any]) -> str:
    step = entry.get("step", "all")
    return f"{entry['model']} / {entry['reference']}" + ("" if step == "all" else f", {step}")


def interval(share: dict[str, Any]) -> str:
    return " to ".join(map(percent, share["interval"]))


def false_count(false_secure: dict[str, Any]) -> str:
    return f"{false_secure['count']:,} of {false_secure['called_secure']:,}"


def overall(summary: dict[str, Any], model: str, reference: str) -> dict[str, Any]:
    """The comparison of two models over all samples."""
    entries = (each for each in summary["comparisons"] if each["step"] == "all")
    return next(e for e in entries if (e["model"], e["reference"]) == (model, reference))


def error_table(summary: dict[str, Any], *, full: bool) -> TextTable:
    rows = []
    for entry in (each for each in summary["comparisons"] if full or each["step"] == "all"):
        for key, each in entry["metrics"].items():
            size = each["relative"]
            shares = {"Mean": size["mean"], "99th": size["p99"], "Max": size["max"]}
            shares |= {"Optimistic": each["optimistic_share"], "Margin 99.9": each["margin_999"]}
            row = {"Model / reference": pair_label(entry), "Metric": LABEL_OF[key]}
            row |= {name: percent(share) for name, share in shares.items()}
            if full:
                row["Signed mean, Hz or Hz/s"] = number(each["signed"]["mean"])
                row["Greatest, Hz or Hz/s"] = number(each["absolute"]["max"])
                row["False secure"] = percent(each["false_secure"]["rate"])
            rows += [row] * ((size["max"] or 0) >= NO_ERROR)
    note = (
        "Mean, 99th and Max are the size of the error: on average, at its 99th percentile and at"
        " most. Optimistic is the share of samples in which the model gives less than the"
        " reference. Margin 99.9 is how much its values must be raised to cover the reference in"
        " 99.9 % of samples. A metric with no error has no row."
    )
    note += (
        " The signed mean and the greatest error are in the metric's own unit, and False secure"
        " is the rate for that metric's limit alone."
    ) * full
    return TextTable.of("Relative errors", rows, (0, 1), note)


def false_secure_table(summary: dict[str, Any]) -> TextTable:
    rows = []
    for entry in summary["comparisons"]:
        each = entry["false_secure"]
        shares = percent(each["rate"]), interval(each)
        rows.append([pair_label(entry), false_count(each), *shares])
    header = ["Model / reference", "Samples", "Rate", "95 % interval"]
    note = (
        "Of the samples that the simpler model passes, these fail in the more detailed one. The"
        " true rate lies in the interval, with 95 % confidence."
    )
    return TextTable("Called secure, but not in the reference", header, rows, note=note)
