"""Each kind of pandapower element, and random networks against pandapower's own power flow."""

import copy
import tomllib
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from dynamics.network.power_flow import power_flow
from planner import InputError, import_pandapower, load_case
from planner.case.importers import pandapower_case
from planner.problem.problem import Problem
from validation.crosscheck.pandapower_flow import AcNetwork

empty_network = cache(pp.create_empty_network)


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Saving and reading a network take most of a second, and have tests of their own."""

    def run(net):
        monkeypatch.setattr(pandapower_case, "_read_network", lambda _: net)
        remarks = import_pandapower("net.json", tmp_path)
        return load_case(tmp_path), " ".join(remarks)

    return run


def two_buses(grid=True):
    net = copy.deepcopy(empty_network())
    pp.create_buses(net, 2, 0.4)
    if grid:
        pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 0.1, 0.2, 0.1, 0, 0.4)
    pp.create_load(net, 1, 0.01)
    return net


def random_network(seed):
    """A tree of every kind of branch, with every kind of element that sets its own power."""
    rng = np.random.default_rng(seed)
    draw, net = rng.uniform, copy.deepcopy(empty_network())
    pp.create_bus(net, 20)
    pp.create_buses(net, 9, 0.4)
    if seed % 2:
        pp.create_gen(net, 0, 0.3, slack=True)
    else:
        pp.create_ext_grid(net, 0)
    ratio = draw(1, 1.05)
    pp.create_transformer_from_parameters(net, 0, 1, 0.25, 20 * ratio, 0.4 * ratio, 1, 5, 0, 0)
    for bus, kind in zip(range(2, 10), rng.permutation(list("llllliiz")), strict=True):
        ends = rng.permutation([bus, rng.integers(1, bus)]).tolist()
        if kind == "l":
            data = draw(0.03, 0.15), draw(0.1, 0.4), 0.08, 0, draw(0.05, 0.3)
            pp.create_line_from_parameters(net, *ends, *data, df=0.9, parallel=rng.integers(1, 3))
        elif kind == "i":
            pp.create_impedance(net, *ends, draw(0.01, 0.04), draw(0.01, 0.03), draw(0.2, 0.6))
        else:
            pp.create_switch(net, *ends, "b", z_ohm=draw(0.001, 0.02))

    def anywhere():
        return int(rng.integers(1, 10))

    for sign in (1, 1, -1):
        p_mw, q_mvar = draw(0.004, 0.02), draw(0, 0.005) * (sign > 0)
        pp.create_load(net, anywhere(), sign * p_mw, q_mvar, scaling=draw(0.3, 1.4))
        pp.create_sgen(net, anywhere(), -sign * p_mw / 2, -q_mvar, scaling=draw(0.3, 1.4))
    pp.create_asymmetric_load(net, anywhere(), *draw(0, 0.006, 6), scaling=draw(0.5, 1.2))
    pp.create_asymmetric_sgen(net, anywhere(), *draw(0, 0.004, 3), scaling=draw(0.5, 1.2))
    pp.create_motor(net, anywhere(), 0.01, 0.8, efficiency_percent=90, loading_percent=draw(50, 99))
    pp.create_ward(net, anywhere(), draw(0.002, 0.01), 0.002, 0, 0)
    pp.create_storage(net, anywhere(), -draw(0.002, 0.01), 0.05, scaling=draw(0.5, 1))
    pp.create_load(net, anywhere(), 0.5, in_service=False)
    return net


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_random_network_keeps_its_power_flow_and_its_current_ratings(imported, seed):
    net = random_network(seed)
    problem = Problem.of(imported(net)[0])
    feeder, output_kw = problem.feeder, problem.per_asset("capacity_kw")
    # The first hour is the network as it was given. In the second, its loads are alone.
    outputs_kw = np.hstack([output_kw, -output_kw * (problem.per_asset("storage_kwh") > 0)])
    drawn = problem.drawn(problem.demand_kw[:, :2], outputs_kw, 0 * outputs_kw)
    flow = AcNetwork(feeder).solve(drawn)

    pp.runpp(net, numba=False)
    expected_pu = net.res_bus.vm_pu[list(map(int, feeder.buses))].to_numpy()
    assert flow.voltage_pu[:, 0] == pytest.approx(expected_pu, abs=1e-6)
    slack_kw = 1000 * (net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw.sum())
    assert drawn[0, :, 0].sum() + flow.loss_kw[0] == pytest.approx(slack_kw, abs=1e-3)
    lines = len(net.line)
    loading = 100 * flow.line_kva[:lines] / feeder.rating_kva[:lines, None]
    assert (loading[:, 0] >= net.res_line.loading_percent - 1e-3).all()

    net.load.loc[net.load.p_mw < 0, "in_service"] = False
    net.sgen.loc[net.sgen.p_mw > 0, "in_service"] = False
    net.asymmetric_sgen["in_service"], net.storage["p_mw"] = False, -net.storage.p_mw
    pp.runpp(net, numba=False)
    assert 0.9 < net.res_bus.vm_pu.min() < 0.99
    assert loading[:, 1] == pytest.approx(net.res_line.loading_percent.to_numpy(), abs=1e-3)


def tapped_network(seed):
    """Taps of each kind on either side, windings off their buses' voltages, and a step up."""
    rng = np.random.default_rng(seed)
    net, kv = copy.deepcopy(empty_network()), (20, 20, 6, 0.4, 0.69, 33, 0.4)
    pp.create_buses(net, len(kv), kv)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 1, 0, 2, 0.3, 0.35, 0, 0.3)
    for n, (high, low) in enumerate([(1, 2), (2, 3), (2, 4), (5, 1), (0, 6)]):
        windings_kv = np.array([kv[high], kv[low]]) * rng.uniform(0.97, 1.05, 2)
        tap = {
            "tap_side": ("hv", "lv")[(n + seed) % 2],
            "tap_changer_type": ("Ratio", "Ratio", "Symmetrical", "Ideal", None)[(n + seed) % 5],
            "tap_neutral": 1,
            "tap_pos": rng.choice([-1, 0, 2, 3]),
            "tap_step_percent": 1.25,
        }
        tap["tap_step_degree"] = 30 if tap["tap_changer_type"] == "Symmetrical" else np.nan
        for mva in (1.6, 0.63)[: 1 + (n == 1)]:
            data = mva, *windings_kv, rng.uniform(0, 1.5), rng.uniform(4, 8), 0, 0
            pp.create_transformer_from_parameters(net, high, low, *data, parallel=1 + n % 2, **tap)
        pp.create_load(net, 2 + n, rng.uniform(0.1, 0.3), rng.uniform(0, 0.1))
    return net


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_transformers_with_taps_keep_their_power_flow(imported, seed):
    net = tapped_network(seed)
    case, remarks = imported(net)
    island, load_kw = case.island([]), np.array([[load.peak_kw for load in case.spec.loads]])
    flow = power_flow(island, case.loads_on_network(load_kw)["load_kva"])
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    buses = list(map(int, island.buses))
    assert abs(flow.voltage_pu[0]) == pytest.approx(net.res_bus.vm_pu[buses].to_numpy(), abs=1e-6)
    assert flow.grid_kva[0] / 1000 == pytest.approx(complex(*net.res_ext_grid.loc[0]), rel=1e-6)
    assert (island.bus_kv, len(case.spec.network.transformers)) == ([*net.bus.vn_kv[buses]], 5)
    assert "no tap_changer_type" in remarks


def test_a_tap_table_is_read_at_the_taps_position(imported):
    net = two_buses()
    tap = {"tap_side": "hv", "tap_pos": 1, "tap_neutral": 0, "tap_changer_type": "Tabular"}
    tap |= {"tap_dependency_table": True, "id_characteristic_table": 0}
    data = pp.create_bus(net, 0.23), 0.1, 0.4, 0.23, 1, 4, 0, 0
    pp.create_transformer_from_parameters(net, 1, *data, **tap)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [0, 1], "voltage_ratio": [1, 1.04], "angle_deg": 0.0}
        | {"vk_percent": [4.0, 5.0], "vkr_percent": 1.0}
    )
    [trafo] = imported(net)[0].spec.network.transformers
    assert (trafo.ratio, trafo.impedance_pu) == pytest.approx((1 / 1.04, 0.05))


def test_motors_impedances_and_the_grids_strength_are_kept_and_the_rest_is_named(imported):
    net = two_buses(grid=False)
    pp.create_ext_grid(net, 0, s_sc_max_mva=12, rx_max=0.25)
    pp.create_transformer(net, pp.create_bus(net, 10), 1, "0.25 MVA 10/0.4 kV")
    for starting_pu in (6.5, 90):
        pp.create_motor(net, 1, 0.018, 0.85, efficiency_percent=90, lrc_pu=starting_pu)
    net.load["const_z_p_percent"] = 30
    case, remarks = imported(net)
    (plain, motor, odd), island = case.spec.loads, case.island([])
    assert (island.short_circuit_kva, island.grid_x_over_r) == (12_000, 4)
    assert (plain.impedance_share, motor.motor_share, motor.peak_kw) == (0.3, 1, 20)
    assert (motor.motor.starting_current_pu, odd.motor.starting_current_pu) == (6.5, None)
    for words in ("magnetising branch of trafo 0", "phase shift of trafo 0", "lrc_pu = 90"):
        assert words in remarks


def test_a_slack_gen_is_the_grid_and_no_unit(imported):
    net = two_buses(grid=False)
    pp.create_gen(net, 0, 0.05, slack=True, max_p_mw=0.08)
    pp.create_gen(net, 1, 0.02)
    case, remarks = imported(net)
    assert [unit.name for unit in case.spec.units] == ["gen1"]
    assert case.spec.grid.capacity_kw == 80
    assert "slack gen 0 stands for the grid" in remarks


@pytest.mark.parametrize(
    ("given", "capacity_kw", "words"),
    [
        ({"p_mw": 0.05, "sn_mva": 0.03}, 30, "set to 50 kW, above its rating"),
        ({"p_mw": 0.05, "sn_mva": 0.06, "max_p_mw": 0.04}, 40, "above its rating"),
        ({"p_mw": 0.02, "sn_mva": 0.06, "max_p_mw": 0.09, "scaling": 0.5}, 60, "scaling of 0.5"),
        ({"p_mw": 0.05, "scaling": 0.4, "max_p_mw": 1e9}, 20, "has no rating"),
    ],
)
def test_a_capacity_is_the_least_rating_or_the_set_point(imported, given, capacity_kw, words):
    net = two_buses()
    pp.create_sgen(net, 1, **given)
    case, remarks = imported(net)
    assert (case.spec.units[0].capacity_kw, words in remarks) == (capacity_kw, True)


@pytest.mark.parametrize(
    ("least_mw", "most_mw", "capacity_kw"), [(-0.02, 0.05, 20), (-0.05, 0.03, 30), (-0.04, 0, 40)]
)
def test_a_battery_keeps_its_limits_and_usable_energy(imported, least_mw, most_mw, capacity_kw):
    net = two_buses()
    pp.create_storage(net, 1, 0.01, 0.1, min_e_mwh=0.03, min_p_mw=least_mw, max_p_mw=most_mw)
    (unit,) = imported(net)[0].spec.units
    assert (unit.capacity_kw, unit.storage_kwh) == (capacity_kw, 70)


def test_a_store_that_cannot_discharge_is_a_load(imported):
    net = two_buses()
    pp.create_storage(net, 1, 0.007, 0.1, min_p_mw=0, max_p_mw=0.011)
    spec = imported(net)[0].spec
    assert (spec.units, [load.peak_kw for load in spec.loads]) == ([], [10, 7])


def test_names_never_clash(imported, tmp_path):
    net = two_buses()
    for name in ("sgen1", None, "Roof", "roof", "grid", "load0", "Mill"):
        pp.create_sgen(net, 1, 0.01, name=name)
    imported(net)
    units = tomllib.loads((tmp_path / "case.toml").read_text())["units"]
    assert [unit["name"] for unit in units] == [
        "sgen1 (sgen0)",
        "sgen1",
        "Roof (sgen2)",
        "roof (sgen3)",
        "grid (sgen4)",
        "load0",
        "Mill",
    ]


@pytest.mark.parametrize("far", ['Hall "B", east', "Süd; 2", "Max Hall", "01", 7, "1.50", "12:00"])
def test_buses_lines_loads_and_units_keep_their_names(imported, tmp_path, far):
    net = two_buses()
    net.bus["name"], net.line["name"], net.load["name"] = ["PCC", far], "Cable 1", "Dairy"
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 0.4), 0.1, 0.2, 0.1, 0, 0.4)
    for name in ("Diesel", "Dairy", 12, "=cmd"):
        pp.create_gen(net, 1, 0.01, name=name)
    imported(net)
    case, mark, offered = (tmp_path / "case.toml").read_text("utf-8").partition("# [[units]]")
    (tmp_path / "case.toml").write_text(case + (mark + offered).replace("# ", ""), "utf-8")
    case = load_case(tmp_path)
    assert case.feeder.buses == ("PCC", str(far), "2")
    assert [line.name for line in case.spec.network.lines] == ["Cable 1", f"{far}-2"]
    assert [(load.name, load.bus) for load in case.spec.loads] == [("Dairy", str(far))]
    assert [x.name for x in case.assets] == ["Diesel", "Dairy", "12", "cmd", "diesel (new)"]


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [("load", "p_mw", np.nan), ("load", "scaling", None), ("line", "x_ohm_per_km", -1)],
)
def test_an_unusable_value_is_refused_with_its_place(imported, table, key, value):
    net = two_buses()
    net[table][key] = value
    with pytest.raises(InputError, match=f"{table} 0 has {key} = {value}"):
        imported(net)


@pytest.mark.parametrize("value", [None, "n/a", np.nan, np.inf, 0])
def test_an_unusable_frequency_is_refused(imported, value):
    net = two_buses()
    net.f_hz = value
    with pytest.raises(InputError, match=f"f_hz = {value}"):
        imported(net)
