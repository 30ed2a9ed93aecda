"""The page for a tolerance study: how sure is the verdict?"""

from __future__ import annotations

import json
import string
from typing import Any

import numpy as np
import pandas as pd

from planner.case.events import CLEAN_ISLANDING, event_names
from planner.case.variation import LOAD
from validation.report.common.cells import TextTable, number, percent
from validation.report.common.figure import Chart, chart
from validation.report.common.rendering import Answer, Section, render
from validation.report.common.style import FAIL, GREY, label
from validation.report.study.tables import interval
from validation.report.study.terms import tolerance_terms
from validation.study.risk import PARTS

_MOST_DOTS, _MOST_HOURS, _MOST_CHARTS = 4000, 25, 4
#: The characters of a key that TOML takes without quotation marks.
_BARE = set(string.ascii_letters + string.digits + "_-")
_RANKING = (
    "The share explained is how much of the doubt about a failure would go if that parameter"
    " alone were known (Sobol's first-order index). It is estimated from the chance of failure in"
    " each fifth of the parameter's range. The rest is due to the hour, and to parameters acting"
    " together. A parameter is named only if luck alone would show such an effect less than once in"
    " a hundred studies (a χ² test, allowing for the number of parameters).",
    "The last column is the typical change in the share used of the nearest limit, when the"
    " parameter is at the top of its range. It comes from a straight line fitted to the samples"
    " (a median regression).",
)


def _what_fails(summary: dict[str, Any]) -> str:
    """What a sample is. A study that an earlier release saved has only the islanding."""
    kinds = [each["kind"] for each in summary.get("by_event", ())]
    return "islanding" if kinds in ([], ["islanding"]) else "hour"


def _worth_measuring(summary: dict[str, Any]) -> str:
    failure, ranked = summary["failure"], summary["parameters"]
    if not ranked:
        return "nothing, since every tolerance is 0"
    if name := summary["worth_measuring"]:
        best = next(each for each in ranked if each["name"] == name)
        low, high = (percent(best["parts"][end]["chance"]) for end in (0, -1))
        others = [each["name"] for each in ranked if each["significant"] and each is not best]
        return (
            f"{name}. In the lowest fifth of its range {low} of {_what_fails(summary)}s fail, and"
            f" in the highest {high}" + (f". Next is {others[0]}" if others else "")
        )
    if not failure["failures"]:
        return "nothing, since no sample failed"
    if failure["failures"] == failure["samples"]:
        return "nothing, since every sample failed"
    return "no parameter stands out from chance. More --samples may show one"


def tolerance_answer(summary: dict[str, Any]) -> Answer:
    failure, planned = summary["failure"], summary["as_planned"]
    events, what = summary.get("by_event", ()), "islanding fails"
    if _what_fails(summary) == "hour":
        what = "hour fails " + (
            f"one of its {len(events)} events" if events[1:] else f"on {events[0]['what']}"
        )
    headline = (
        f"An {what} with a chance of {percent(failure['chance'])} within these tolerances"
        f" (95 % confidence interval: {interval(failure)})."
    )
    if dark := planned.get("dark"):
        headline += f" As planned, {dark}; such an hour fails only if it cannot restart."
    if why := planned.get("not_proven"):
        headline = f"Not proven: {why}."
    total_h = planned["represented_h"]
    low_h, high_h = (total_h * end for end in failure["interval"])
    form = ",.0f" if total_h > 1000 else ",.1f"
    unstable = summary["unstable_samples"]
    remedy = f"uncertainty = {{ {', '.join(_remedy(summary))} }} at the top of the case file"
    facts = {
        "Tolerances": ", ".join(f"{k} ±{percent(v)}" for k, v in summary["tolerances"].items()),
        "As planned": f"{planned['secure_hours']:,} of {planned['hours']:,} hours"
        f" {'ride through or restart' if dark else 'are secure'} in the"
        f" {summary['verdict_model']} model",
        "Samples": f"{failure['failures']:,} of {failure['samples']:,} fail"
        + f", {unstable:,} of them unstable" * bool(unstable),
        "Hours at risk": f"{summary['expected_failing_h']:{form}} of {total_h:,.0f} hours are"
        f" expected to fail ({low_h:{form}} to {high_h:{form}}). A sample failed in"
        f" {len(summary['hours_at_risk']):,} of the {summary['hours_drawn']:,} different hours"
        " drawn",
        "Worth measuring": _worth_measuring(summary),
        **({"Remedy": f"plan again with {remedy}"} if _remedy(summary) else {}),
        "Command": summary["command"],
    }
    notes = [f"Failed: {text}." for text in summary["failures"]]
    if summary["threshold"] is not None and not notes:
        notes.append(f"The chance is within the threshold of {percent(summary['threshold'])}.")
    if planned["secure_hours"] < planned["hours"] and not why:
        notes.append("The plan is not secure even with its own data; `verify` says why.")
    if planned["unchecked"]:
        notes.append(f"As in the verdict, {'; '.join(planned['unchecked'])}.")
    if not planned["exchanges"] and _what_fails(summary) == "islanding":
        notes.append(
            "No hour exchanges power with a grid, so an islanding loses only the error in the load."
            " To study the loss of a unit, add a unit-loss to the case's [[events]]."
        )
    good = None if summary["threshold"] is None and not why else not summary["failures"]
    subject = f"{summary['case']}: a tolerance study of {summary['samples']:,} samples"
    return Answer(subject, headline, good, facts, [*notes, *planned["notes"]])


def parameter_table(summary: dict[str, Any]) -> TextTable:
    rows = [
        {
            "Parameter": each["name"],
            "Planned": number(each["planned"], ",.4g" if (each["planned"] or 0) < 1e4 else ",.0f"),
            "Tolerance": f"±{percent(each['tolerance'])}",
            "Share explained": percent(each["index"]) if each["significant"] else "none seen",
            "Fails if low": percent(each["parts"][0]["chance"]),
            "Fails if high": percent(each["parts"][-1]["chance"]),
            "Nearest limit": number(each["usage_change"], "+.1%").replace("%", " %"),
        }
        for each in summary["parameters"]
    ]
    note = (
        "Fails if low and Fails if high are the chances of failure in the lowest and the highest"
        " fifth of the parameter's range."
    )
    return TextTable.of("What decides a failure", rows, note=note)


def event_table(summary: dict[str, Any]) -> TextTable:
    events = summary.get("by_event", ())
    rows = [
        {
            "Event": each["event"],
            "What happens": each["what"],
            "Failing": f"{each['failures']:,}",
            "Chance": percent(each["chance"]),
            "95 % interval": interval(each),
            "Worst in": f"{each['worst_in']:,}",
            "Worst sample": number(each["worst_sample"], "d"),
        }
        for each in (events if events[1:] else ())
    ]
    follows = ", and one that fails the islanding also fails the events that would follow it"
    follows *= any(each["what"] == CLEAN_ISLANDING.words for each in events)
    note = f"A sample can fail several events{follows}. Worst in counts each failing sample once."
    return TextTable.of("Failures by event", rows, (0, 1), note)


def cause_table(summary: dict[str, Any]) -> TextTable:
    named = len(summary.get("by_event", ())) > 1
    rows = [
        {"Cause": each["what"]}
        | ({"Events": event_names(each["events"])} if named else {})
        | {"Failing": f"{each['failures']:,}", "Worst sample": str(each["worst_sample"])}
        | {"What to do": each["remedy"]}
        for each in summary.get("by_cause", ())
    ]
    return TextTable.of("Failures by cause", rows, (0, 1, 4) if named else (0, 3))


def _remedy(summary: dict[str, Any]) -> list[str]:
    """The study's tolerances as the lines of [uncertainty]; none if no sample fails."""
    shares = summary.get("given_tolerances", summary["tolerances"])
    return [
        f"{json.dumps(name, ensure_ascii=False) if set(name) - _BARE else name} = {share:g}"
        for name, share in shares.items()
        if share and summary["failure"]["failures"]
    ]


def remedy_table(summary: dict[str, Any]) -> TextTable:
    rows = [[line] for line in ("[uncertainty]", *lines)] if (lines := _remedy(summary)) else []
    note = "A plan that is made with these lines passes anywhere within these tolerances."
    return TextTable("The remedy", ["Paste at the end of the case file"], rows, (0,), note)


def hour_table(summary: dict[str, Any], most: int) -> TextTable:
    hours, rows = summary["hours_at_risk"], []
    for each in hours[:most]:
        when = f"day {each['day']} hour {each['hour']}"
        failing = f"{each['failures']:,} of {each['samples']:,}"
        rows.append([when, failing, interval(each), str(each["worst_sample"]), each["reason"]])
    title = "Hours at risk" + f": the first {most} of {len(hours):,}" * (len(hours) > most)
    header = ["Hour", "Failing", "95 % interval", "Worst sample", "Why it fails"]
    return TextTable(title, header, rows, (0, 4))


def tolerance_page(summary: dict[str, Any], samples: pd.DataFrame) -> dict[str, str]:
    dots, ranked = samples.iloc[:_MOST_DOTS], summary["parameters"][:_MOST_CHARTS]
    top = max((part["interval"][1] for each in ranked for part in each["parts"]), default=1)
    failures, charts = summary["failure"]["failures"], []
    varies = 0 < failures < summary["failure"]["samples"]
    for n, each in enumerate(ranked, 1):
        charts += [_chance_chart(n, each, top)] if varies else []
        charts.append(_usage_chart(n, each, dots))
    which = "Every" if failures else "No"
    alike = [] if varies else [f"{which} sample failed, so no chance is drawn."]
    hours = (
        "An hour is at risk if any of its samples failed. One that was drawn seldom or never may be"
        " at risk too. Adding --replay N to the command prints sample N in full."
    )
    method = (
        "Each sample draws an hour, as often as that hour comes in a year, and each parameter"
        " evenly and independently within its tolerance. Copies of one unit share their draw. The"
        " grid takes up any difference in load or sun, and an islanding loses that too. With no"
        " grid, the responding units share it before the event. Each event of the sample is"
        f" judged in the {summary['verdict_model']} model by the rules of the verdict.",
        "The intervals are Clopper and Pearson's exact ones for a share. They cover the error of"
        " sampling alone: the chance is only as good as the tolerances, and as the model.",
    )
    sections, by_hour = [tolerance_terms(summary)], [_daily(summary)] if varies else []
    if tables := [each for each in (event_table(summary), cause_table(summary)) if each.rows]:
        sections.append(Section("What fails, and why", tables=[*tables, remedy_table(summary)]))
    if ranked:
        table = parameter_table(summary)
        sections.append(Section("What is worth measuring", [*_RANKING, *alike], [table], charts))
    table = hour_table(summary, _MOST_HOURS)
    sections.append(Section("Hours at risk", [hours, *alike], [table], by_hour))
    return render(tolerance_answer(summary), [*sections, Section("What was drawn", method)])


def _bars(made: Chart, places: Any, width: float, chances: list[dict[str, Any]]) -> None:
    heights = np.array([100 * (each["chance"] or 0) for each in chances])
    ends = 100 * np.array([each["interval"] for each in chances]).T
    made.axes.bar(places, heights, width, color=FAIL, alpha=0.75)
    made.axes.vlines(places, *ends, color="black", linewidth=0.9)
    made.axes.set_ylim(0, min(1.1 * ends.max(), 100))
    made.axes.grid(False, axis="x")


def _axis(parameter: dict[str, Any]) -> str:
    name = "Load" if parameter["name"] == LOAD else label(parameter["name"], 34)
    return f"{name}, % off its planned value"


def _chance_chart(rank: int, parameter: dict[str, Any], top: float) -> Chart:
    caption = f"The chance of failure by {parameter['name']}. Lines are 95 % intervals."
    caption += " The differences may be due to chance." * (not parameter["significant"])
    width = 200 * parameter["tolerance"] / PARTS
    with chart(f"chance_{rank}", caption, _axis(parameter), "Chance of failure, %") as made:
        _bars(made, width * (np.arange(PARTS) - (PARTS - 1) / 2), 0.92 * width, parameter["parts"])
        made.axes.set_ylim(0, min(110 * top, 100))
    return made


def _usage_chart(rank: int, parameter: dict[str, Any], samples: pd.DataFrame) -> Chart:
    caption = (
        "How much of its nearest limit each sample uses. One can also fail below the line, as on a"
        " relay. A lost island, or a use above 200 %, is drawn at 200."
    )
    off = 100 * (samples[f"factor:{parameter['name']}"] - 1)
    usage = 100 * samples["limit_usage"].fillna(2).clip(upper=2)
    with chart(f"usage_{rank}", caption, _axis(parameter), "Nearest limit used, %") as made:
        secure = samples["secure"] == 1
        made.dots(off[secure], usage[secure], "o", GREY, "secure")
        made.dots(off[~secure], usage[~secure], "^", FAIL, "fails")
        made.limit(100)
    return made


def _daily(summary: dict[str, Any]) -> Chart:
    caption = "The chance of failure by hour of the day. Lines are 95 % intervals."
    chances = summary["by_hour_of_day"]
    with chart("by_hour", caption, "Hour of the day", "Chance of failure, %", wide=True) as made:
        _bars(made, [each["hour"] for each in chances], 0.85, chances)
        made.name_along_x(range(24), [str(hour) for hour in range(24)])
        made.axes.set_xlim(-0.7, 23.7)
    return made
