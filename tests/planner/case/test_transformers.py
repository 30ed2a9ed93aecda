"""Transformers in a case: the power flow against pandapower's, plans, and bad input."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from benchmarks.flat import FlatModel
from dynamics.network.power_flow import power_flow
from planner import InputError, NoPlanError, load_case, load_plan, plan_case, save_plan
from planner.case.no_grid import with_reference_bus
from planner.problem.problem import Problem
from tests.making import DIESEL, PV, candidate, make_case
from validation import verify_plan
from validation.crosscheck.pandapower_flow import AcNetwork

LIMITS = {"nadir_hz": 2, "rocof_hz_per_s": 10, "qss_hz": 1.5}


def line(one, other, r_ohm=0.02, x_ohm=0.01):
    return {"from": one, "to": other, "r_ohm": r_ohm, "x_ohm": x_ohm, "rating_kva": 900}


def transformer(one, other, to_kv, **changes):
    data = {"rating_kva": 400, "impedance_pu": 0.06, "x_over_r": 4}
    return {"from": one, "to": other, "to_kv": to_kv} | data | changes


DOWN = transformer("tie", "low", 0.4)


def site(folder, transformers, lines=(), *, units=None, network=None, **tables):
    """The grid at 11 kV, and a load of 80 to 110 kW and a diesel at the bus `low`."""
    lists = {"lines": list(lines), "transformers": transformers}
    tables = {
        "limits": LIMITS,
        "grid": {"bus": "tie", "capacity_kw": 300, "import_price": 0.1},
        "network": {"voltage_kv": 11} | lists | (network or {}),
        "loads": [{"name": "load", "bus": "low", "profile": "load", "disconnection_cost": 10}],
        "units": units or [DIESEL | {"bus": "low"}],
    } | tables
    return make_case(folder, **tables)


@pytest.fixture(scope="module")
def levels(tmp_path_factory):
    """Four levels, with a tap each way and a step-up transformer entered against the flow."""
    transformers = [
        transformer("a", "b", 3.3, ratio=1.05, rating_kva=1000),
        transformer("c", "low", 0.4, ratio=0.975, x_over_r=2),
        transformer("plant", "a", 11, from_kv=0.69, ratio=1.025),
    ]
    lines = [line("tie", "a", 2, 3), line("c", "b", 0.3, 0.2), line("low", "d"), line("plant", "e")]
    return site(tmp_path_factory.mktemp("levels"), transformers, lines)


def drawn_kva(case, scale=1.0):
    given = {"c": 150 + 40j, "low": 90 + 50j, "d": 120 + 10j, "e": -250 - 60j}
    return scale * np.array([[given.get(bus, 0) for bus in case.feeder.buses]])


@pytest.mark.slow
def test_the_power_flow_is_pandapowers(levels):
    net = pp.create_empty_network()
    kv = {"tie": 11, "a": 11, "b": 3.3, "c": 3.3, "low": 0.4, "d": 0.4, "plant": 0.69, "e": 0.69}
    at = {bus: pp.create_bus(net, kv[bus]) for bus in levels.feeder.buses}
    pp.create_ext_grid(net, at["tie"])
    for x in levels.spec.network.lines:
        pp.create_line_from_parameters(net, at[x.from_bus], at[x.to_bus], 1, x.r_ohm, x.x_ohm, 0, 1)
    # The impedance follows the ratio, so the step-up transformer has it on the tapped side.
    for high, low, mva, x_over_r, side, percent in (
        ("a", "b", 1, 4, "hv", 100 / 1.05 - 100),
        ("c", "low", 0.4, 2, "hv", 100 / 0.975 - 100),
        ("a", "plant", 0.4, 4, "lv", 100 / 1.025 - 100),
    ):
        tap = {"tap_side": side, "tap_step_percent": percent, "tap_pos": 1, "tap_neutral": 0}
        data = at[high], at[low], mva, kv[high], kv[low], 6 / np.hypot(1, x_over_r), 6, 0, 0
        pp.create_transformer_from_parameters(net, *data, tap_changer_type="Ratio", **tap)
    [kva] = drawn = drawn_kva(levels)
    pp.create_loads(net, list(at.values()), kva.real / 1000, kva.imag / 1000)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)

    island = levels.island([])
    flow, buses = power_flow(island, drawn), net.res_bus
    expected_pu = buses.vm_pu.to_numpy() * np.exp(1j * np.radians(buses.va_degree.to_numpy()))
    assert island.bus_kv == [kv[bus] for bus in island.buses]
    assert flow.voltage_pu[0] == pytest.approx(expected_pu, abs=1e-6)
    assert flow.grid_kva[0] / 1000 == pytest.approx(complex(*net.res_ext_grid.loc[0]), rel=1e-6)

    checked = AcNetwork(levels.feeder).solve(np.array([drawn.T.real, drawn.T.imag]))
    ends_kva = np.maximum(abs(flow.sent_kva), abs(flow.received_kva))[0]
    assert checked.voltage_pu[:, 0] == pytest.approx(abs(expected_pu), abs=1e-6)
    assert checked.line_kva[:, 0] == pytest.approx([ends_kva[far] for _, far in levels.feeder.ends])
    assert checked.loss_kw[0] == pytest.approx((flow.grid_kva[0] - kva.sum()).real)


def test_the_linear_voltages_err_only_to_second_order(levels):
    def error_pu(scale):
        drawn, feeder = drawn_kva(levels, scale), levels.feeder
        squared = feeder.squared_voltages(feeder.flows(np.array([drawn.T.real, drawn.T.imag])))
        return abs(np.sqrt(squared.T) - abs(power_flow(levels.island([]), drawn).voltage_pu)).max()

    assert error_pu(1) < 0.005
    assert error_pu(0.1) / error_pu(0.01) == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize(
    "entered",
    [
        transformer("mid", "low", 0.4, ratio=0.97),
        transformer("mid", "low", 0.4, ratio=1.05),
        transformer("low", "mid", 11, from_kv=0.4, ratio=1.03),
    ],
)
def test_a_plan_with_a_tap_costs_what_the_flat_model_finds(tmp_path, entered):
    """The band binds, in the island too, where the diesel feeds the load through the tap."""
    band = {"min_voltage_pu": 0.955, "max_voltage_pu": 1.045, "lossless": True}
    units = [DIESEL | {"bus": "tie"}, candidate(PV, 2000, bus="far", capacity_kw=250)]
    units.append(candidate(DIESEL, 3000, name="local", bus="low", capacity_kw=60))
    units[1:] = [unit | {"min_power_factor": 1} for unit in units[1:]]
    lines = [line("tie", "mid", 30, 8), line("low", "far", 0.12)]
    case = site(tmp_path, [entered], lines, units=units, network=band)
    loose = load_case(tmp_path, {"network.min_voltage_pu": 0.8, "network.max_voltage_pu": 1.2})
    cost = plan_case(case, "base", gap=1e-7).costs.total
    assert cost == pytest.approx(FlatModel(Problem.of(case), "base").solve(1e-7), rel=1e-6)
    assert cost > plan_case(loose, "base", gap=1e-7).costs.total + 10


@pytest.mark.slow
def test_an_overloaded_transformer_is_upgraded_saved_and_reported(tmp_path, cli):
    upgrade = {"name": "T1", "rating_kva": 70, "upgrade_kva": 100, "upgrade_cost": 500}
    case = site(tmp_path, [transformer("mid", "low", 0.4, **upgrade)], [line("tie", "mid")])
    plan = plan_case(case)
    assert (plan.upgraded_lines, plan.costs.investment) == (["T1"], 500)
    save_plan(plan, tmp_path / "saved")
    loaded = load_plan(tmp_path / "saved")
    assert (loaded.upgraded_lines, loaded.status) == (["T1"], plan.status)
    assert verify_plan(loaded).secure
    assert cli("run", tmp_path, "--ac", "--workers", "1", "--out", "results").code == 0
    assert "Upgrade transformer T1." in (tmp_path / "results/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rating_kva": 70}, r"transformer tie-low is [\d.]+ kVA over its rating"),
        ({"ratio": 1.2}, r"bus low is [\d.]+ p.u. above max_voltage_pu"),
    ],
)
def test_with_no_plan_the_message_blames_the_transformer(tmp_path, changes, words):
    case = site(tmp_path, [DOWN | changes], units=[DIESEL | {"bus": "tie"}])
    with pytest.raises(NoPlanError, match=f"(?s){words}.*offer an upgrade.*ratio"):
        plan_case(case)


def test_an_outage_that_overloads_a_transformer_gets_it_upgraded(tmp_path):
    """A cheap engine behind it spares it, until its tank runs dry."""
    entered = DOWN | {"rating_kva": 60, "upgrade_kva": 100, "upgrade_cost": 500}
    tank = DIESEL | {"name": "tank", "bus": "low", "energy_cost": 0.05, "fuel_kwh": 100}
    tables = {"units": [DIESEL | {"bus": "tie"}, tank], "network": {"lossless": True}}
    assert plan_case(site(tmp_path, [entered], **tables)).upgraded_lines == []
    case = site(tmp_path, [entered], outage={"hours": 12}, **tables)
    assert plan_case(case).upgraded_lines == ["tie-low"]


def test_a_table_may_hold_the_transformers_and_each_can_be_set(tmp_path):
    rows = [transformer("tie", "low", 0.4, ratio=1.025), transformer("tie", "other", 3.3)]
    written = site(tmp_path, rows).spec.network.transformers
    pd.DataFrame(rows).to_csv(tmp_path / "t.csv", index=False)
    table = {"network.transformers": "t.csv"}
    assert load_case(tmp_path, table).spec.network.transformers == written
    tapped = load_case(tmp_path, table | {"network.transformers.tie-other.ratio": 0.95})
    assert tapped.feeder.squared_gain == pytest.approx([1, 1.025**2, 0.95**2])
    by_name = {"network.transformers.tie-low.name": "T1", "network.transformers.T1.ratio": 1}
    assert load_case(tmp_path, by_name).feeder.squared_gain == pytest.approx(1)


@pytest.mark.parametrize("first", [0, 1])
def test_with_no_grid_the_voltage_is_the_first_units(tmp_path, first):
    units = [PV | {"bus": "roof"}, DIESEL | {"bus": "high"}]
    entered = [transformer("low", "high", 11), transformer("high", "low", 0.4)][first]
    case = site(
        tmp_path,
        [entered],
        [line("low", "roof"), line("high", "end")],
        units=units[first:] + units[:first],
        network={"voltage_kv": [0.4, 11][first]},
        grid=None,
    )
    island = with_reference_bus(case).island([])
    found = dict(zip(island.buses, island.bus_kv, strict=True))
    assert found == {"high": 11, "end": 11, "low": 0.4, "roof": 0.4}


def test_a_voltage_that_nothing_depends_on_need_not_be_given(tmp_path):
    stated, unstated = (
        site(tmp_path, [transformer("low", "tie", 11, **keys)]).feeder
        for keys in ({"from_kv": 0.4}, {})
    )
    assert np.array_equal(stated.drop_per_flow, unstated.drop_per_flow)


@pytest.mark.parametrize(
    ("transformers", "lines", "words"),
    [
        (
            [DOWN],
            [line("tie", "low")],
            "lines.tie-low: this line joins two voltages: .* 11 kV.* 0.4 kV",
        ),
        ([DOWN, transformer("x", "far", 3.3)], [line("low", "far")], "low-far: .*two voltages"),
        (
            [DOWN, transformer("low", "tie", 10)],
            [],
            "low-tie: has to_kv = 10, but bus 'tie' is at 11",
        ),
        ([DOWN | {"from_kv": 13.8}], [], "from_kv = 13.8, but .* from network.voltage_kv"),
        ([DOWN, DOWN], [], "transformers.tie-low: .* loop.* in parallel as one"),
        (
            [transformer("low", "tie", 11)],
            [line("low", "far")],
            "bus 'low' and its lines. Add from_kv",
        ),
        ([DOWN, transformer("a", "b", 0.4)], [], "transformers.a-b: bus .* is cut off"),
        ([transformer("tie", "lower", 0.4)], [], "no line or transformer reaches bus 'low'"),
        ([DOWN | {"to_kv": 480}], [], "to_kv: .* for 480 V write 0.48"),
        ([DOWN | {"impedance_pu": 5.75}], [], "for 5.75 % write 0.0575"),
        ([DOWN | {"ratio": 27.5}], [], "ratio: .* not the turns ratio"),
        ([DOWN | {"upgrade_kva": 100}], [], "needs upgrade_cost"),
        ([DOWN | {"name": "low-far"}], [line("low", "far")], "duplicate name 'low-far'"),
    ],
)
def test_a_fault_in_the_network_gets_one_message(tmp_path, transformers, lines, words):
    with pytest.raises(InputError, match=rf"\A.*case.toml.*{words}.*\Z"):
        site(tmp_path, transformers, lines)
