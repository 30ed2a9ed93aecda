"""`study --tolerance` over every event, against closed forms and `verify` of a changed case."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dynamics.network.power_flow import power_flow
from planner import InputError, load_case, plan_case
from planner.case.tolerances import parameters_of
from tests.making import GENSET, make_case
from validation import Workers, run_tolerance_study, save_results, verify_dispatch, verify_plan
from validation.prove.studies import replay_tolerance_sample
from validation.schedules.variation import varied_schedule
from validation.verify.every_event import verify_events
from validation.verify.judging import Effort

PLANT = Path(__file__).parents[2] / "cases/plant"
#: Only the initial slope binds: 50 Hz × the lost kW / (the kW that remain × 1.4 s).
SLOPE = {"nadir_hz": 9, "rocof_hz_per_s": 12, "qss_hz": 9, "rocof_window_s": 0}
SMALL = GENSET | {"name": "small", "capacity_kw": 100}
PV = {"name": "pv", "capacity_kw": 100, "existing": True, "availability": "sun"}


def verified(folder, columns, units, **tables):
    series = {"load": np.full(24, 150.0), "sun": np.full(24, 0.8)}
    case = make_case(folder / "case", series, units=units, limits=SLOPE, **tables)
    pd.DataFrame(columns).to_csv(folder / "schedule.csv", index=False)
    return verify_dispatch(case, folder / "schedule.csv")


def study(found, folder, tolerances, samples, **options):
    save_results(found, folder / "saved")
    return run_tolerance_study(
        folder / "saved", tolerances, samples=samples, workers=Workers(1), **options
    )


def varied(found, **factors):
    parameters = parameters_of(
        found.schedule.as_given.case, found.schedule.as_given.assets, dict.fromkeys(factors, 0.5)
    )
    own = np.array([factors[each.key] for each in parameters])
    return varied_schedule(found.schedule.as_given, parameters, own)


def test_the_exchange_takes_up_the_sun(tmp_path):
    """The first hour uses all 80 kW, and the second is curtailed to 50 kW."""
    columns = {"grid_kw": [10, 10], "genset_kw": [60, 90], "pv_kw": [80, 50]}
    found = verified(tmp_path, columns, [GENSET, PV])
    for factor, pv_kw in {0.5: [40, 40], 0.75: [60, 50], 1.1: [88, 50], 1.5: [100, 50]}.items():
        hours = varied(found, availability=factor)
        assert hours.output_kw[:, 1] == pytest.approx(pv_kw)
        assert hours.grid_kw == pytest.approx(150 - hours.output_kw.sum(axis=1))
        assert hours.output_kw[:, 0] == pytest.approx([60, 90])


def test_with_no_grid_the_responding_units_share_the_difference(tmp_path):
    columns = {"genset_kw": [40, 10], "small_kw": [30, 95], "pv_kw": [80, 45]}
    found = verified(tmp_path, columns, [GENSET, SMALL, PV], grid=None)
    # In the second hour the small set has room for only 5 of its 10 kW.
    more = varied(found, load=1.2)
    assert more.output_kw == pytest.approx(np.array([[60, 40, 80], [35, 100, 45]]))
    assert not more.grid_kw.any()
    assert not more.broken_rules
    assert varied(found, availability=0.625).output_kw[0] == pytest.approx([60, 40, 50])
    # 75 kW of load and 100 kW of sun leave 25 kW that no set can turn down for.
    broken = varied(found, load=0.5, availability=1.25).broken_rules
    assert broken == {0: "genset must turn down 16.67 kW more than it can, to balance the island"}


@pytest.mark.slow
def test_with_no_grid_each_unit_is_lost_in_turn(tmp_path):
    """Two copies differ only in the inertia of the second, so it matters which is lost."""
    columns = {"genset-1_kw": [75], "genset-2_kw": [75]}
    unit = GENSET | {"capacity_kw": 240, "max_count": 2, "existing": False, "annual_cost": 1}
    found = verified(tmp_path, columns, [unit], grid=None)
    result = study(found, tmp_path, {"genset-1.inertia_s": 0.2, "load": 0.1}, 20)
    samples = result.samples
    inertia_s = 1.4 * samples["factor:genset-1.inertia_s"].clip(upper=1)
    rocof = 50 * 75 * samples["factor:load"] / (240 * inertia_s)
    assert samples["rocof_hz_per_s"].to_numpy() == pytest.approx(rocof, rel=1e-4)
    assert (samples["secure"] == (rocof <= 12 * 1.001)).all()
    assert 0 < samples["secure"].sum() < 20
    assert set(samples["event"]) == {"unit-loss"}
    assert result.passed


@pytest.mark.slow
def test_a_sample_fails_if_any_event_does(tmp_path):
    """The slope is 12 Hz/s at 67.2 kW. The islanding loses 50 kW, and the step is of 64 kW."""
    events = [{"kind": "load-step", "name": "<b>kiln", "kw": 64}]
    unit = GENSET | {"capacity_kw": 400, "inertia_s": 0.7}
    found = verified(tmp_path, {"grid_kw": [50], "genset_kw": [100]}, [unit], events=events)
    result = study(found, tmp_path, {"inertia_s": 0.35}, 30, out=tmp_path / "out")
    samples, summary = result.samples, result.summary
    bearable_kw = 67.2 * 1.001 * samples["factor:genset.inertia_s"]
    assert (samples["secure:islanding"] == (bearable_kw >= 50)).all()
    assert (samples["secure"] == (bearable_kw >= 64)).all()
    assert (samples["event"] == np.where(bearable_kw < 50, "islanding", "<b>kiln")).all()
    first, second = ((bearable_kw < kw).sum() for kw in (50, 64))
    assert 0 < first < second < 30
    assert [each["failures"] for each in summary["by_event"]] == [first, second]
    assert [each["worst_in"] for each in summary["by_event"]] == [first, second - first]
    assert [(x["cause"], x["failures"]) for x in summary["by_cause"]] == [("rocof", second)]
    page = (tmp_path / "out/report.html").read_text()
    assert ("Failures by event" in page, "Failures by cause" in page) == (True, True)
    assert "<b>kiln" not in page


@pytest.mark.slow
def test_a_plans_hour_after_an_islanding_has_the_same_load(tmp_path):
    """Its two sets carry 100 kW, and losing either leaves the other its share of that."""
    units = [GENSET | {"name": name} for name in ("one", "two")]
    series, events = {"load": np.full(24, 100.0)}, [{"kind": "unit-loss"}]
    case = make_case(tmp_path / "case", series, units=units, limits=SLOPE, events=events)
    found = verify_plan(plan_case(case))
    planned = found.schedule.after_islanding()
    hours = varied(found, load=1.2)
    assert hours.after_islanding().output_kw == pytest.approx(planned.output_kw + 10)
    judged = verify_events(hours, hours.events, Effort(verdict_only=True)).by_event["unit-loss"]
    lost_kw = planned.output_kw.max(axis=1) + 10
    assert judged.verdict.metrics[:, 1] == pytest.approx(50 * lost_kw / (200 * 1.4), rel=1e-4)


@pytest.fixture(scope="module")
def island():
    return verify_dispatch(load_case(PLANT / "island.toml"), PLANT / "island.csv")


@pytest.mark.slow
def test_a_sample_with_motors_is_what_verify_finds_for_those_values(island, tmp_path):
    tolerances = {"motor_share": 0.3, "impedance_share": 0.5, "motor.inertia_s": 0.4}
    tolerances |= {"pump.x_transient_pu": 0.2, "roll_off_slope": 0.5}
    sample = study(island, tmp_path, tolerances, 2).samples.iloc[1]
    factor = {key.removeprefix("factor:"): value for key, value in sample.items()}
    changes = {
        "loads.works.motor_share": 0.5 * factor["works.motor_share"],
        "loads.works.motor": f"{{inertia_s = {0.6 * factor['works.motor.inertia_s']}}}",
        "loads.office.impedance_share": 0.4 * factor["office.impedance_share"],
        "events.pump.inertia_s": 0.6 * factor["pump.motor.inertia_s"],
        "events.pump.motor": f"{{x_transient_pu = {0.2 * factor['pump.motor.x_transient_pu']}}}",
        "events.pump, star-delta.inertia_s": 0.6 * factor["pump, star-delta.motor.inertia_s"],
        "units.diesel.roll_off_slope": 2 * factor["diesel.roll_off_slope"],
    }
    case = load_case(PLANT / "island.toml", [f"{key}={x}" for key, x in changes.items()])
    found, row = verify_dispatch(case, PLANT / "island.csv"), int(sample["hour"] == 2)
    worst = found.worst_event(row)
    assert sample["event"] == worst.schedule.event.name
    assert sample["limit_usage"] == pytest.approx(found.limit_usage[row].max(), rel=2e-3)
    assert sample["nadir_hz"] == pytest.approx(worst.verdict.metrics[row, 0], rel=2e-3, nan_ok=True)
    for name, each in found.by_event.items():
        assert sample[f"secure:{name}"] == (not each.failing[row])
    again = replay_tolerance_sample(tmp_path / "saved", tolerances, 1)
    assert again["reason"] == sample["reason"]
    assert again["loads"][0]["motor_share"] == changes["loads.works.motor_share"]
    json.dumps(again["units"], allow_nan=False)

    parameters = parameters_of(
        island.schedule.as_given.case, island.schedule.as_given.assets, tolerances
    )
    factors = np.array([factor[each.name] for each in parameters])
    hours = varied_schedule(island.schedule.as_given, parameters, factors)
    assert hours.island.loads == found.schedule.island.loads
    assert hours.island.connections == found.schedule.island.connections
    for ours, stated in zip(hours.events[3:], case.events[3:], strict=True):
        started = (
            x.as_event(hours.island, [], None).on(hours.island).loads for x in (ours, stated)
        )
        assert next(started) == next(started)


@pytest.mark.slow
def test_more_load_on_a_network_brings_its_losses(island):

    hours = varied(island, load=0.8)
    flow = power_flow(hours.island, hours.operating_points.drawn_kva(hours.island))
    assert flow.grid_kva.real == pytest.approx(0, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "found"),
    [
        ("inertia_s", ["battery.inertia_s", "diesel.inertia_s"]),
        ("works.inertia_s", ["works.motor.inertia_s"]),
        ("loads.works.motor.r_pu", ["works.motor.r_pu"]),
        ("events.pump.motor.x_pu", ["pump.motor.x_pu"]),
        (
            "t_transient_s",
            [f"{x}.motor.t_transient_s" for x in ("pump, star-delta", "pump", "works")],
        ),
        ("availability", ["availability"]),
        ("pv.availability", ["pv.availability"]),
        ("office.motor_share", "it is 0 in office"),
        ("office.motor.r_pu", "office has no motor.r_pu"),
        ("diesel.availability", "diesel has no availability series"),
        ("cease_above_pu", "no unit in service has"),
        ("short_circuit_kva", r"no \[grid\] with"),
        ("motor.inertia", "Did you mean 'motor.inertia_s'"),
        ("x_pu", "at an end of the range, x_transient_pu is 0.2, and must be below x_pu"),
    ],
)
def test_a_name_finds_its_owners(island, name, found):
    tolerances, hours = {name: 0.95 if name == "x_pu" else 0.2}, island.schedule.as_given
    if isinstance(found, str):
        with pytest.raises(InputError, match=found):
            parameters_of(hours.case, hours.assets, tolerances)
    else:
        assert [each.name for each in parameters_of(hours.case, hours.assets, tolerances)] == found
