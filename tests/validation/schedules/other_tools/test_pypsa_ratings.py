"""Every rating between a PyPSA unit and the site limits that unit's response."""

import numpy as np
import pytest

from planner import InputError
from tests.making import BATTERY, DIESEL, PV, make_case
from tests.validation.schedules.other_tools.test_pypsa import solve
from validation import verify_dispatch

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("pypsa-results")]
LIMITS = {"nadir_hz": 5, "rocof_hz_per_s": 50, "qss_hz": 5}


def importing(grid_kw=60, per_kw=1e-3, **bus):
    """Two hours of a site whose exchange is fixed, and whose units are still to be added."""
    import pypsa

    network = pypsa.Network(snapshots=range(2))
    network.add("Bus", "site", **bus)
    network.add("Load", "demand", bus="site", p_set=60 * per_kw)
    fixed = {"p_min_pu": grid_kw / 300, "p_max_pu": grid_kw / 300}
    network.add("Generator", "grid", bus="site", p_nom=300 * per_kw, marginal_cost=1, **fixed)
    return network


def with_battery(network, bus, per_kw=1e-3, **keys):
    if bus not in network.buses.index:
        network.add("Bus", bus, carrier=keys.pop("carrier", "AC"))
    size = {"p_nom": 100 * per_kw, "max_hours": 2, "state_of_charge_initial": 100 * per_kw}
    network.add("StorageUnit", "battery", bus=bus, marginal_cost=10, **size | keys)
    return network


@pytest.fixture
def verify(tmp_path):
    def run(network, units=(BATTERY,), file="solved", **options):
        if not (tmp_path / file).exists():
            solve(network, tmp_path, include_objective_constant=False)
        case = make_case(tmp_path, {}, units=list(units), limits=LIMITS, loads=[], profiles=None)
        return verify_dispatch(case, tmp_path / file, **options)

    return run


def rooms_kw(found, unit=0):
    rooms = found.schedule.headroom_kw[0, unit], found.schedule.footroom_kw[0, unit]
    return pytest.approx(rooms, abs=1e-3)


WAYS = {
    "link": ("Link", {"p_nom": 0.02, "p_min_pu": -1}, (20, 20)),
    "one-way": ("Link", {"p_nom": 0.1}, (100, 0)),
    "derated": ("Link", {"p_nom": 0.1, "p_max_pu": 0.3, "p_min_pu": -0.1}, (30, 10)),
    "lossy": ("Link", {"p_nom": 1, "efficiency": 0.5}, (50, 0)),
    "process": ("Process", {"p_nom": 0.01, "rate0": -2, "rate1": 1.8}, (18, 0)),
    "line": ("Line", {"s_nom": 0.05, "s_max_pu": 0.8, "x": 0.1}, (40, 40)),
    "transformer": ("Transformer", {"s_nom": 0.03, "x": 0.1}, (30, 30)),
    "ample": ("Line", {"s_nom": 1, "x": 0.1}, (100, 100)),
}


@pytest.mark.parametrize(("kind", "keys", "expected_kw"), WAYS.values(), ids=WAYS)
def test_a_branch_limits_the_response_of_the_battery_behind_it(verify, kind, keys, expected_kw):
    network = with_battery(importing(), "far")
    network.add(kind, "way", bus0="far", bus1="site", **keys)
    for file in ("solved", "solved.nc"):
        found = verify(network, file=file)
        assert rooms_kw(found) == expected_kw
        assert found.secure == (expected_kw[0] > 60)


def test_a_small_converter_is_the_batterys_rating_and_the_case_may_give_either(verify):
    network = with_battery(importing(), "cells", carrier="battery")
    network.add("Bus", "between", carrier="DC")
    network.add("Link", "chopper", bus0="cells", bus1="between", p_nom=0.07, p_min_pu=-1)
    network.add("Link", "inverter", bus0="site", bus1="between", p_nom=0.09, p_min_pu=-1)
    large, small = verify(network), verify(network, [BATTERY | {"capacity_kw": 70}])
    assert "battery counts as 70 kW and not 100, as it is behind 'chopper'" in large.unchecked
    np.testing.assert_allclose(*(x.models["limited"].metrics for x in (large, small)))
    with pytest.raises(InputError, match="is 100 kW behind 'chopper', which passes 70 kW"):
        verify(network, [BATTERY | {"capacity_kw": 90}])


def test_units_share_what_their_common_inverter_has_left(verify):
    network = with_battery(importing(grid_kw=20), "dc", carrier="DC", p_min_pu=0)
    network.add("Generator", "pv", bus="dc", p_nom=0.1, p_max_pu=0.8)
    network.add("Link", "inverter", bus0="dc", bus1="site", p_nom=0.055)
    found = verify(network, [BATTERY, PV | {"availability": 1}])
    assert found.schedule.headroom_kw[0].sum() == pytest.approx(55 - 40, abs=1e-3)
    assert not found.secure


def test_a_small_charger_cannot_take_up_an_export(verify, cli, tmp_path):
    network = importing(grid_kw=-30)
    network.add("Generator", "pv", bus="site", p_nom=0.1)
    network.add("Bus", "cells")
    network.add("Store", "battery", bus="cells", e_nom=0.2, e_initial=0.1)
    network.add("Process", "charger", bus0="site", bus1="cells", p_nom=0.02, marginal_cost=5)
    network.add("Process", "discharger", bus0="cells", bus1="site", p_nom=0.1, marginal_cost=5)
    found = verify(network, [BATTERY, {"name": "pv", "capacity_kw": 100, "existing": True}])
    assert rooms_kw(found) == (100, 20)
    assert not found.secure
    assert cli("verify", ".", "--dispatch", "solved", "--out", "out").code == 1
    assert cli("verify", "out").code == 1


def test_the_grids_own_transformer_and_a_line_to_the_load_limit_nothing(verify):
    network = with_battery(importing(), "site")
    network.add("Bus", ["utility", "works"])
    network.generators.loc["grid", "bus"], network.loads.loc["demand", "bus"] = "utility", "works"
    network.add("Link", "tie", bus0="utility", bus1="site", p_nom=0.06)
    network.add("Line", "cable", bus0="site", bus1="works", s_nom=0.06, x=0.1)
    found = verify(network)
    assert rooms_kw(found) == (100, 100)
    assert found.secure


def test_a_link_that_feeds_a_load_is_not_the_converter_of_the_battery_there(verify):
    network = with_battery(importing(), "works")
    network.add("Load", "mill", bus="works", p_set=0.04)
    network.loads.loc["demand", "p_set"] = 0.02
    network.add("Link", "feeder", bus0="site", bus1="works", p_nom=0.05)
    found = verify(network)
    assert found.schedule.assets[0].spec.capacity_kw == 100
    assert rooms_kw(found) == (40, 10)


def test_a_machines_overload_must_pass_its_line_too(verify):
    network = importing(grid_kw=40)
    network.add("Bus", "shed")
    network.add("Generator", "diesel", bus="shed", p_nom=0.2)
    network.add("Line", "cable", bus0="site", bus1="shed", s_nom=0.055, x=0.1)
    schedule = verify(network, [DIESEL | {"overload": 1.1}]).schedule
    assert schedule.short_time_headroom_kw[0] == pytest.approx([55 - 20], abs=1e-3)


@pytest.mark.parametrize("unit", [BATTERY, DIESEL | {"capacity_kw": 100}], ids=lambda x: x["name"])
@pytest.mark.parametrize(("grid_kw", "rating_kw"), [(50, 45), (50, 120), (20, 45), (50, 500)])
def test_no_overload_passes_a_link_further_on(verify, unit, grid_kw, rating_kw):
    network = importing(grid_kw)
    network.add("Bus", "far")
    if unit is BATTERY:
        with_battery(network, "far")
    else:
        network.add("Generator", "diesel", bus="far", p_nom=0.1)
    network.add("Link", "way", bus0="far", bus1="site", p_nom=rating_kw / 1000)
    found = verify(network, [unit | {"overload": 1.5}])
    most_kw = found.schedule.output_kw + found.schedule.short_time_headroom_kw
    assert most_kw[0] == pytest.approx([min(rating_kw, 150)], abs=1e-3)
    assert not (found.secure and rating_kw < 60)


def test_a_battery_that_charges_behind_a_full_inverter_has_no_headroom(verify):
    network = with_battery(importing(grid_kw=5), "dc", carrier="DC")
    network.add("Generator", "pv", bus="dc", p_nom=0.1, p_min_pu=0.8, p_max_pu=0.8)
    network.add("Link", "inverter", bus0="dc", bus1="site", p_nom=0.055)
    schedule = verify(network, [BATTERY, PV | {"availability": 1}]).schedule
    assert schedule.output_kw[0] == pytest.approx([-25, 80], abs=1e-3)
    assert schedule.short_time_headroom_kw[0].sum() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name,bus0,bus1,p_nom\nway,far,Site,1\n", "bus1 = 'Site', which is not among the buses"),
        ("name,bus0,bus1,p_nom\nway,far,site,\n", "carries power, but has no p_nom"),
        ("name,bus0,bus1,p_nom\n", "'way', which is not among the links"),
    ],
)
def test_a_damaged_table_of_links_is_refused(verify, tmp_path, text, said):
    network = with_battery(importing(grid_kw=50), "far")
    network.add("Link", "way", bus0="far", bus1="site", p_nom=1)
    verify(network)
    (tmp_path / "solved/links.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        verify(network)


def test_a_genset_gives_no_more_than_its_fuel_line_lets_it(verify):
    network = importing(grid_kw=40)
    network.add("Bus", ["depot", "day tank"], carrier="oil", unit="t")
    network.add("Generator", "oil", bus="depot", p_nom=10)
    network.add("Link", "pump", bus0="depot", bus1="day tank", p_nom=0.075)
    network.add("Process", "diesel", bus0="day tank", bus1="site", p_nom=0.2, rate0=-2.5)
    found = verify(network, [DIESEL])
    assert found.schedule.available_kw[0] == pytest.approx([75 / 2.5])
    assert not found.secure


@pytest.mark.parametrize(("unit", "per_kw"), [("kW", 1), ("kWh_el", 1), ("W", 1e3), ("MW", 1e-3)])
def test_a_bus_states_its_unit(verify, unit, per_kw):
    found = verify(with_battery(importing(per_kw=per_kw, unit=unit), "site", per_kw))
    assert found.schedule.grid_kw == pytest.approx([60, 60])
    assert found.schedule.level_kwh[0] == pytest.approx([100])


@pytest.mark.parametrize(
    ("bus", "said"), [({}, "unit = 'kW'"), ({"unit": "hp"}, "no unit of power")]
)
def test_a_unit_that_is_missing_or_unknown_is_refused(verify, bus, said):
    with pytest.raises(InputError, match=said):
        verify(with_battery(importing(per_kw=1, **bus), "site", 1))


@pytest.mark.parametrize("mapped", [False, True])
def test_load_that_pypsa_sheds_fails_its_hours(tmp_path, mapped):
    network = importing(grid_kw=10)
    network.loads_t.p_set["demand"] = [0.06, 0.25]
    network.add("Generator", "diesel", bus="site", p_nom=0.2, marginal_cost=10)
    network.optimize.add_load_shedding()
    solve(network, tmp_path, include_objective_constant=False)
    loads = [{"name": "load", "profile": "load", "disconnection_cost": 1}]
    names = {"load": network.generators.index[-1]} if mapped else None
    found = verify_dispatch(make_case(tmp_path, loads=loads), tmp_path / "solved", name_map=names)
    assert found.schedule.stated_load_kw["load"] == pytest.approx([60, 210])
    assert "40 kW of the load is unmet" in found.reason(1)
    assert "the schedule itself reports 40 kWh of unmet load" in found.unchecked
