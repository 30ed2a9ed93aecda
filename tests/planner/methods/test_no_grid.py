"""Sites with no grid. With one dear genset, each cost can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from planner import InputError, NoPlanError, load_plan, plan_case, save_plan
from planner.plan.audit import audit
from planner.plan.banks import Banks
from tests.making import DIESEL, HOURS, make_case
from validation import verify_dispatch, verify_plan

LOAD = {"name": "load", "profile": "load", "disconnection_cost": 10}
PUMP = {"name": "pump", "profile": "pump", "disconnection_cost": 2, "curtailable": True}
SERIES = {"load": np.where(HOURS == 19, 180.0, 100.0), "pump": np.full(24, 50.0)}
LIMITS = {"nadir_hz": 5, "rocof_hz_per_s": 20, "qss_hz": 3}
STEP = [{"kind": "load-step", "kw": 10}]
NETWORK = {
    "voltage_kv": 0.4,
    "lines": [{"from": "far", "to": "plant", "r_ohm": 0.02, "x_ohm": 0.03, "rating_kva": 400}],
}


def island(folder, **tables):
    tables = {"grid": None, "limits": LIMITS, "events": STEP, "loads": [LOAD, PUMP]} | tables
    return make_case(folder, SERIES, **tables)


def on_network(folder, *, lossless=False, **unit):
    loads = [each | {"bus": "far"} for each in (LOAD, PUMP)]
    units = [DIESEL | {"bus": "plant"} | unit]
    network, events = NETWORK | {"lossless": lossless}, [STEP[0] | {"bus": "far"}]
    return island(folder, loads=loads, units=units, network=network, events=events)


@pytest.mark.parametrize("method", ["base", "a0", "a1", "a2", "exact"])
def test_load_is_cut_only_by_what_the_genset_lacks(tmp_path, method):
    plan = plan_case(island(tmp_path), method)
    assert plan.dispatch()["pump_curtailed_kw"].to_numpy() == pytest.approx(30 * (HOURS == 19))
    assert plan.costs.total == pytest.approx(365 * (0.3 * (23 * 150 + 200) + 2 * 30))
    assert plan.costs.islanding == plan.bill.total == 0


def test_a_load_that_is_worth_less_than_fuel_is_cut_whole(tmp_path):
    plan = plan_case(island(tmp_path, loads=[LOAD, PUMP | {"disconnection_cost": 0.1}]))
    assert plan.costs.demand_shift == pytest.approx(365 * 24 * 50 * 0.1)


def test_a_load_is_shifted_as_far_as_it_may_be_before_it_is_cut(tmp_path):
    pump = PUMP | {"flexible_share": 0.2, "shift_cost": 0.05}
    plan = plan_case(island(tmp_path, loads=[LOAD, pump]), "base")
    assert plan.dispatch()["pump_curtailed_kw"].sum() == pytest.approx(20)
    assert plan.costs.demand_shift == pytest.approx(365 * (10 * 0.05 + 20 * 2))


def test_a_curtailed_plan_reopens_and_passes_as_anyones_schedule(tmp_path):
    case, folder = island(tmp_path), tmp_path / "out"
    save_plan(plan := plan_case(case), folder)
    assert (load_plan(folder).status, load_plan(folder).costs) == ("optimal", plan.costs)
    assert not (folder / "islanded.csv").exists()
    table = pd.read_csv(folder / "dispatch.csv")
    table.drop(columns=["pump_kw", "pump_curtailed_kw"]).to_csv(bare := tmp_path / "bare.csv")
    for schedule in (folder / "dispatch.csv", bare):
        found = verify_dispatch(case, schedule)
        assert found.secure
        assert not found.unchecked
    firm = island(tmp_path, loads=[LOAD, PUMP | {"curtailable": False}])
    assert np.flatnonzero(verify_dispatch(firm, bare).failing).tolist() == [19]


@pytest.mark.parametrize(("pump_kw", "status"), [(40, "edited"), (-5, "invalid"), (55, "invalid")])
def test_the_audit_lets_a_load_be_cut_but_not_reversed_or_raised(tmp_path, pump_kw, status):
    save_plan(plan_case(island(tmp_path), "base"), folder := tmp_path / "out")
    table = pd.read_csv(folder / "dispatch.csv")
    table.loc[3, ["pump_kw", "diesel_kw"]] = pump_kw, 100 + pump_kw
    table.to_csv(folder / "dispatch.csv", index=False)
    assert load_plan(folder).status == status


def test_a_bank_is_audited_as_strictly_as_its_copies(tmp_path):
    """A year is corrected for its losses as banks, and then audited as single units."""
    wind = {"name": "wind", "capacity_kw": 200, "max_count": 5, "annual_cost": 1}
    plan = plan_case(island(tmp_path, units=[DIESEL, wind | {"availability": 0.1}]), "base")
    for each in (plan, Banks(plan.problem).merged(plan)):
        output_kw = each.operation.output_kw.copy()
        output_kw[0] -= 1e-3
        [fault] = audit(each.problem, each.design, replace(each.operation, output_kw=output_kw))
        assert "0.001 kW short" in fault


@pytest.mark.parametrize("method", ["base", "certified"])
def test_other_load_is_served_or_there_is_no_plan(tmp_path, method):
    with pytest.raises(NoPlanError, match=r"day 1 hour 19: short by 30.00 kW") as refused:
        plan_case(island(tmp_path, loads=[LOAD, PUMP | {"curtailable": False}]), method)
    assert "grid" not in str(refused.value)


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ([DIESEL], "'unit-loss' has taken diesel, nothing is left"),
        (
            [DIESEL, DIESEL | {"name": "small", "capacity_kw": 150}],
            "hour 19: short by .* kW; in the event 'unit-loss'",
        ),
    ],
)
def test_an_event_that_no_plan_passes_is_named(tmp_path, units, message):
    with pytest.raises(NoPlanError, match=message):
        plan_case(island(tmp_path, events=[], units=units))


def test_a_step_that_no_set_can_take_names_its_limit(tmp_path):
    # 200 kW × (1 / 0.04 + 1) of stiffness takes 5.2 kW at 0.05 Hz in 50.
    case = island(tmp_path, limits=LIMITS | {"qss_hz": 0.05})
    with pytest.raises(NoPlanError, match=r"'load-step'.*qss_hz = 0.05 allows a step of 5.2 kW"):
        plan_case(case)


def test_the_units_supply_the_losses_and_the_reactive_power(tmp_path):
    plan = plan_case(on_network(tmp_path, capacity_kw=300))
    # One line, with 1 p.u. at its sending end: its loss is |S|² Z / V².
    sent_kva = plan.operation.output_kw[0] + 1j * plan.operation.reactive_kvar[0]
    load_kva = (SERIES["load"] + 50) * (1 + 1j * np.tan(np.arccos(0.95)))
    loss_kva = abs(sent_kva) ** 2 * (0.02 + 0.03j) / 0.4**2 / 1000
    assert sent_kva == pytest.approx(load_kva + loss_kva, abs=0.05)
    assert verify_plan(plan).secure
    save_plan(plan, tmp_path / "out")
    assert load_plan(tmp_path / "out").status == "optimal"


def test_too_little_reactive_power_is_named(tmp_path):
    case = on_network(tmp_path, lossless=True, capacity_kw=300, min_power_factor=0.999)
    with pytest.raises(NoPlanError, match=r"hour 19.*kvar(.|\n)*min_power_factor"):
        plan_case(case, "base")


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        ({"grid": {"capacity_kw": 0, "tariff": "x.json"}}, "no use for grid.tariff"),
        ({"grid": {"capacity_kw": 0, "demand_charge": 9}}, "no use for grid.demand_charge"),
        ({"outage": {"hours": 4}}, "no delivery of fuel"),
        ({"units": [DIESEL, DIESEL | {"name": "b", "standby": True}]}, "never starts"),
        (
            {"loads": [LOAD | {"sheddable": True}, PUMP], "protection": {"shed_delay_s": 0.1}},
            "never sheds load",
        ),
    ],
)
def test_a_key_that_needs_a_grid_is_named_and_changes_no_cost(tmp_path, tables, warning):
    case = island(tmp_path, **tables)
    assert [warning in each for each in case.warnings] == [True]
    assert plan_case(case).costs.total == pytest.approx(plan_case(island(tmp_path)).costs.total)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"grid": {"capacity_kw": 9, "import_price": 1}}, "curtailable.*a site with no grid"),
        ({"events": [{"kind": "islanding"}]}, "no grid to lose"),
        ({"units": []}, r"needs \[\[units\]\]"),
    ],
)
def test_what_cannot_be_planned_is_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        plan_case(island(tmp_path, **tables))


def test_a_grid_of_no_capacity_keeps_its_column_and_its_file(tmp_path):
    case = island(tmp_path, grid={"capacity_kw": 0, "import_price": 0})
    save_plan(plan := plan_case(case), folder := tmp_path / "out")
    dispatch, islanded = (pd.read_csv(folder / f"{name}.csv") for name in ("dispatch", "islanded"))
    assert not dispatch["grid_kw"].any()
    assert islanded["unit:diesel_kw"].tolist() == dispatch["diesel_kw"].tolist()
    assert load_plan(folder).costs == plan.costs
