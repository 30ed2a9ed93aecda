import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from planner import InputError, import_pandapower, load_case, plan_case
from planner.problem.problem import Problem
from validation import verify_plan
from validation.crosscheck.pandapower_flow import AcNetwork


def simbench_lv():
    import simbench

    net = simbench.get_simbench_net("1-LV-rural1--0-sw")
    net.profiles = {}
    return net


def imported(tmp_path, net):
    pp.to_json(net, tmp_path / "net.json")
    return import_pandapower(tmp_path / "net.json", tmp_path / "case")


@pytest.mark.slow
@pytest.mark.parametrize("make", [networks.case33bw, networks.create_cigre_network_mv, simbench_lv])
def test_a_network_imports_and_plans_once_a_unit_is_added(tmp_path, make):
    net = make()
    imported(tmp_path, net)
    path = tmp_path / "case" / "case.toml"
    case, mark, offered = path.read_text().partition("# [[units]]")
    path.write_text(case + (mark + offered).replace("# ", ""))
    plan = plan_case(load_case(path))
    peak_kw = plan.problem.demand_kw.sum(axis=0).max()
    assert peak_kw == pytest.approx(1000 * (net.load.p_mw * net.load.scaling).sum())
    assert plan.built == ["diesel"]
    assert verify_plan(plan).secure


@pytest.mark.slow
def test_the_imported_feeder_has_the_original_power_flow(tmp_path):
    net = networks.case33bw()
    remarks = imported(tmp_path, net)
    pp.runpp(net, numba=False)
    problem = Problem.of(load_case(tmp_path / "case"))
    idle = np.zeros((0, 24))
    flow = AcNetwork(problem.feeder).solve(problem.drawn(problem.demand_kw, idle, idle)[..., :1])
    expected = net.res_bus.vm_pu[list(map(int, problem.feeder.buses))]
    assert flow.voltage_pu[:, 0] == pytest.approx(expected.to_numpy(), abs=1e-6)
    assert any("rating is a placeholder" in remark for remark in remarks)


@pytest.mark.slow
def test_parallel_lines_transformers_switches_and_what_is_left_out(cli, tmp_path):
    net = pp.create_empty_network()
    high, low, far = (pp.create_bus(net, kv) for kv in (20, 0.4, 0.4))
    pp.create_ext_grid(net, high)
    pp.create_transformer_from_parameters(net, high, low, 0.4, 20, 0.4, 3, 5, 0, 0)
    lines = [pp.create_line_from_parameters(net, low, far, 0.1, 0.2, 0.1, 0, 0.1) for _ in "abc"]
    pp.create_switch(net, far, lines[2], "l", closed=False)
    pp.create_load(net, far, 0.03, 0.04)
    pp.create_sgen(net, far, 0.02)
    pp.create_shunt(net, far, 0.01)
    pp.to_excel(net, tmp_path / "net.xlsx")

    ran = cli("import", "pandapower", "net.xlsx", "--out", "case")
    assert "shunt 0 cannot be represented" in ran.out
    assert "Open switches leave out line 2" in ran.out
    spec = load_case(tmp_path / "case").spec
    found = {line.name: (line.r_ohm, line.x_ohm, line.rating_kva) for line in spec.network.lines}
    [trafo] = spec.network.transformers
    assert (spec.network.voltage_kv, trafo.to_kv, trafo.rating_kva, trafo.ratio) == (
        20,
        0.4,
        400,
        1,
    )
    assert (trafo.impedance_pu, trafo.x_over_r) == pytest.approx((0.05, 4 / 3))
    net.sgen["in_service"] = net.shunt["in_service"] = False
    pp.runpp(net, numba=False)
    assert found["1-2"] == pytest.approx((0.01, 0.005, 2 * 3**0.5 * 40 * net.res_bus.vm_pu[low]))
    assert (spec.loads[0].power_factor, spec.units[0].capacity_kw) == (0.6, 20)


@pytest.mark.slow
def test_a_meshed_network_is_refused_with_its_loop(tmp_path):
    net = networks.case33bw()
    net.line.loc[32, "in_service"] = True
    with pytest.raises(InputError, match=r"meshed: the lines form a loop: 1 - .*\b20\b.* - 1\."):
        imported(tmp_path, net)
    assert not (tmp_path / "case").exists()


@pytest.mark.slow
def test_another_file_is_refused(tmp_path):
    (tmp_path / "net.json").write_text('{"bus": 3}')
    with pytest.raises(InputError, match="not a pandapower network"):
        import_pandapower(tmp_path / "net.json", tmp_path / "case")
