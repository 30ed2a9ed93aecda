"""What the pages and the terminal say and draw: fleets, money, dates, margins and verdicts."""

import datetime
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from planner import load_case, plan_case
from tests.making import (
    BATTERY,
    DIESEL,
    GENSET,
    PV,
    SMALL_BUS,
    SUN,
    candidate,
    make_case,
)
from validation import verify_dispatch, verify_plan
from validation.report.common.dates import Dates, when
from validation.report.common.fleet_names import kinds
from validation.report.common.plan_tables import fleet_table, plan_facts
from validation.report.common.verdict_tables import model_table, verdict_facts
from validation.report.run.charts.plan import dispatch_chart
from validation.report.run.charts.security import exchange_chart, margin_calendar
from validation.report.run.first_screen import build_card, ride_through_card

COPIES = [
    DIESEL,
    candidate(PV, 1, capacity_kw=20, max_count=3),
    candidate(BATTERY, 1, capacity_kw=5, storage_kwh=10, max_count=2),
]
FLEET = "pv, 3 × 20 kW; battery, 2 × 5 kW / 10 kWh"


def dated_case(folder, first, days, **tables):
    times = pd.date_range(first, periods=24 * days, freq="h")
    load_kw = 40 + np.outer(10 + np.arange(days) % 5, SUN).ravel()
    return make_case(folder, {"time": times, "load": load_kw, "sun": np.tile(SUN, days)}, **tables)


def verified(case, folder, **columns):
    pd.DataFrame(columns).to_csv(folder / "hours.csv", index=False)
    return verify_dispatch(case, folder / "hours.csv")


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    case = dated_case(
        tmp_path_factory.mktemp("copies"), "2023-07-18", 2, units=COPIES, currency="EUR"
    )
    return verify_plan(plan_case(case))


def test_a_fleet_is_named_by_kind_and_costed_in_the_cases_currency(copies):
    facts = plan_facts(copies.plan)
    assert copies.plan.built == ["pv-1", "pv-2", "pv-3", "battery-1", "battery-2"]
    assert "; ".join(build_card(copies.plan).figure) == FLEET
    assert facts["Cost"] == f"EUR {copies.plan.costs.total:,.2f} a year"
    _, pv, _ = fleet_table(copies.plan).rows
    assert pv[:4] + pv[5:6] == ["pv", "3 × 20 kW", "build 3 of at most 3", "solar PV", "EUR 3"]
    hours = copies.plan.dispatch()
    mwh = hours.weight @ hours[["pv-1_kw", "pv-2_kw", "pv-3_kw"]].sum(axis=1) / 1000
    assert float(pv[6]) == pytest.approx(mwh, abs=0.05)


def test_a_unit_whose_name_does_not_say_what_it_is_gets_its_kind(tmp_path):
    units = {
        "a (genset), 200 kW": GENSET | {"name": "a"},
        "b (grid-forming battery), 100 kW / 200 kWh": BATTERY | {"name": "b"},
        "c (grid-following battery), 100 kW / 200 kWh": BATTERY
        | {"name": "c", "time_constant_s": 0.1},
        "roof (solar PV), 100 kW": PV | {"name": "roof"},
        "mast (inverter-based generator), 100 kW": PV | {"name": "mast", "availability": "wind"},
        "Solar east, 100 kW": PV | {"name": "Solar east"},
    }
    series = {"load": 80 + SUN, "sun": SUN, "wind": 1 - SUN}
    case = make_case(tmp_path, series, units=list(units.values()))
    assert kinds(case.assets, case) == list(units)


def test_copies_are_drawn_as_one_with_their_charge_beneath(copies):
    made, hours = dispatch_chart(copies), copies.plan.dispatch()
    assert set(made.axes.get_legend_handles_labels()[1]) >= set(FLEET.split("; "))
    assert "pv-1" not in made.svg
    (charge,) = made.beneath.lines
    level_kwh = hours["battery-1_level_kwh"] + hours["battery-2_level_kwh"]
    assert charge.get_ydata()[::3] == pytest.approx(100 * level_kwh / 20)
    assert ">19 Jul<" in made.phone_svg


def test_an_hour_has_its_date_and_a_weekday_only_if_the_year_is_known(copies):
    for years, words in (((), "19 Jul"), ((2023, 2023), "Wed 19 Jul 2023")):
        case = replace(copies.schedule.case, years=years)
        found = replace(copies, schedule=replace(copies.schedule, case=case))
        assert when(found, 24 + 17) == f"day 2 hour 17 ({words})"
    assert re.match(r"day \d hour \d+ \(.*1[89] Jul.*\), ", verdict_facts(copies)["Worst hour"])


@pytest.mark.slow
def test_a_clustered_day_has_no_date_and_a_real_one_has_its_own(tmp_path):
    case = dated_case(tmp_path, "2023-03-01", 10, profiles={"representative_days": 3})
    found = verify_plan(plan_case(case))
    named = {}
    for day, load_kw in enumerate(found.schedule.load_kw.reshape(3, 24), 1):
        if date := Dates.of(found).of_day.get(day):
            named[date.day] = load_kw
    assert len(named) == 2
    for of_march, load_kw in named.items():
        assert load_kw == pytest.approx(case.series["load"][of_march - 1])


@pytest.mark.slow
def test_the_calendar_has_months_and_a_failure_where_and_when_it_happens(tmp_path):
    case = dated_case(tmp_path, "2023-01-20", 70)
    load_kw, row = case.series["load"].ravel(), 24 * 30 + 17
    grid_kw = np.where(np.arange(len(load_kw)) == row, load_kw, 0)
    case = load_case(tmp_path, ["limits.qss_hz=0.1"])
    found = verified(
        case, tmp_path, grid_kw=grid_kw, diesel_kw=load_kw - grid_kw, diesel_responding=1
    )
    axes = margin_calendar(found).axes
    assert np.argwhere(axes.images[0].get_array() == 6).tolist() == [[17, 30]]  # failure
    ticks = {tick.get_text(): tick.get_position()[0] for tick in axes.get_xticklabels()}
    first = datetime.date(2023, 1, 20)
    assert ticks == {
        name: (datetime.date(2023, month, 1) - first).days + 0.5
        for name, month in (("Feb", 2), ("Mar", 3))
    }
    assert "day 31 hour 17 (19 Feb)" in ride_through_card(found).lines[0]
    week = dispatch_chart(found).axes
    assert week.get_xlabel() == "Date (days 28 to 34)"


def test_the_card_gives_the_margin_and_says_when_there_is_none(tmp_path, planned):
    limits = {"nadir_hz": 5, "rocof_hz_per_s": 20, "qss_hz": 0.5}
    case = make_case(tmp_path, {}, limits=limits, loads=[], profiles=None)
    card = ride_through_card(verified(case, tmp_path, grid_kw=[30], diesel_kw=[50]))
    # It settles at 50 Hz × 30 kW / (200 kW × (1 + 1 / 0.04)) = 0.288 Hz, which leaves 42.3 %.
    assert "margin is 42 % of the limit on how far from normal" in card.lines[1]
    card = ride_through_card(verify_plan(planned(SMALL_BUS, "certified")))
    assert card.good
    assert "There is no margin" in card.lines[1]


def test_only_the_verdicts_row_counts(planned):
    rows = model_table(verify_plan(planned(SMALL_BUS, "a1"))).rows
    counts = {row[0]: row[1].partition(":")[0] for row in rows[1:]}
    assert counts == {"limited": "yes", "analytical": "no", "taylor": "no", "simulated": "no"}


def test_nothing_drawn_as_secure_covers_a_failing_hour(planned):
    found = verify_plan(planned(SMALL_BUS, "a1"))
    grid_kw = found.schedule.grid_kw
    assert (found.failing & (np.abs(grid_kw) < found.linear_secure_kw)).any()
    axes = exchange_chart(found).axes
    drawn = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    (area,) = drawn["secure hour"].get_paths()
    inside = area.contains_points(np.column_stack([np.arange(24) + 0.5, grid_kw / 2]))
    assert inside.any()
    assert not inside[found.failing].any()
    assert np.isnan(drawn["linear bound"].get_data().values).tolist() == found.failing.tolist()


def test_an_hour_that_fails_within_its_limits_is_given_no_margin(tmp_path):
    case = make_case(tmp_path, {}, units=[DIESEL | {"min_output_kw": 40}], loads=[], profiles=None)
    found = verified(case, tmp_path, grid_kw=[5, 5], diesel_kw=[50, 20])
    assert found.limit_usage.max() < 0.5
    axes = margin_calendar(found).axes
    cells = axes.images[0].get_array()
    assert axes.axis() == (0, cells.shape[1], 0, 24)
    assert cells[:2, 0].tolist() == [0, 6]  # the best class, and that of failure
    assert "breaks the case's rules" in ride_through_card(found).lines[0]
