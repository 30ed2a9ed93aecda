"""What the paper's models cost on gensets, and the samples that they cannot describe."""

from __future__ import annotations

from typing import Any

from dynamics.linear.analytical import NO_CLOSED_FORM
from validation.report.common.cells import LABEL_OF, TextTable, percent
from validation.report.common.rendering import Section

_FAULTS = {"trip": "a relay trips", "overload": "an overload lasts too long"}
_MEANING = (
    "The paper's models know only a steam turbine, so each genset's governor is given the turbine"
    " fraction and time constant that fit its linear response. Each error is against the simulated"
    " model, over the stable fleets with droop. A negative error is optimistic, and so unsafe."
)


def equipment_facts(summary: dict[str, Any]) -> dict[str, str]:
    if not (found := summary.get("equipment")):
        return {}
    facts = {}
    if any(each["samples"] for each in found["fleets"].values()):
        facts["Unstable fleets"] = f"{found['unstable']:,} of {summary['samples']:,}"
    if found["unstable"]:
        facts["Unstable fleets"] += f", such as sample {found['first_unstable']}"
        if called := found["unstable_called_secure"].get("analytical"):
            facts["Unstable fleets"] += f". The analytical model calls {called:,} of them secure"
    counts = found["limited_outcomes"]
    if told := [f"{words} in {counts[key]:,}" for key, words in _FAULTS.items() if key in counts]:
        facts["Within the limits, but failing"] = f"{' and '.join(told)} in the limited model"
    return facts


def equipment_notes(summary: dict[str, Any]) -> list[str]:
    if not (count := summary.get("equipment", {}).get("isochronous")):
        return []
    where = f" for the {count:,} fleets with an isochronous set" * ("taylor" in summary["models"])
    return [f"The analytical and taylor models were left out{where}: {NO_CLOSED_FORM}."]


def genset_table(summary: dict[str, Any]) -> TextTable:
    rows = []
    for each in summary.get("equipment", {}).get("errors", ()):
        names = each["fleets"].capitalize(), each["model"], LABEL_OF[each["metric"]]
        shares = [each["signed_relative"][key] for key in ("p01", "p50", "p99")]
        shares += [each["relative"]["mean"], each["optimistic_share"]]
        rows.append([*names, f"{each['compared']:,}", *map(percent, shares)])
    header = ["Fleets", "Model", "Metric", "Samples", "1st", "Median", "99th", "Mean size"]
    title = "Signed errors on gensets against simulated, by percentile"
    return TextTable(title, [*header, "Optimistic"], rows, (0, 1, 2))


def genset_section(summary: dict[str, Any]) -> Section:
    title = "What the paper's model costs on real sets"
    if not (table := genset_table(summary)).rows:
        return Section(title)
    rows = [
        [name.capitalize(), f"{each['samples']:,}", f"{each['unstable']:,}"]
        for name, each in summary["equipment"]["fleets"].items()
    ]
    unstable = TextTable("Unstable fleets", ["Fleets", "Samples", "Unstable"], rows)
    return Section(title, [_MEANING], [table, unstable])
