"""Networks that PyPSA solves here, and exports with no editing."""

import logging
import shutil

import numpy as np
import pandas as pd
import pytest

from planner import InputError
from tests.making import BATTERY, DIESEL, HOURS, PV, SUN, candidate
from tests.validation.schedules.other_tools.made_day import LOAD_KW, site_case
from tests.validation.schedules.other_tools.manual import commands
from validation import verify_dispatch

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("pypsa-results")]
NO_SERIES = {"series": {}, "loads": [], "profiles": None, "pv": PV | {"availability": 1}}


def site(snapshots, load_kw=LOAD_KW, sun=SUN):
    import pypsa

    logging.getLogger("pypsa").setLevel(logging.ERROR)
    network = pypsa.Network(snapshots=snapshots)
    network.add("Bus", "site")
    network.add("Load", "demand", bus="site", p_set=load_kw / 1000)
    network.add("Generator", "Grid", bus="site", p_nom=0.01, p_min_pu=-0.5, marginal_cost=100)
    network.add("Generator", "PV", bus="site", p_nom=0.1, p_max_pu=sun)
    return network


def export(network, folder):
    network.export_to_csv_folder(folder / "solved")
    network.export_to_netcdf(folder / "solved.nc")
    return network, folder


def keep_a_margin(network, _):
    level_mwh = network.model["StorageUnit-state_of_charge"]
    network.model.add_constraints(level_mwh >= 0.05, name="energy")
    network.model.add_constraints(level_mwh <= 0.15, name="room")


def solve(network, folder, **options):
    assert network.optimize(log_to_console=False, **options) == ("ok", "optimal")
    return export(network, folder)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    network = site(pd.date_range("2023-05-01", periods=24, freq="h"))
    cost = np.where(HOURS > 17, 500, 300)
    network.add("Generator", "Diesel", bus="site", p_nom=0.2, p_min_pu=0.2, marginal_cost=cost)
    network.add("Generator", "wind", bus="site", p_nom_extendable=True, capital_cost=1e9)
    network.add(
        "StorageUnit",
        "Battery",
        bus="site",
        p_nom=0.1,
        max_hours=2,
        efficiency_store=0.9,
        efficiency_dispatch=0.9,
        standing_loss=0.001,
        marginal_cost=1,
        cyclic_state_of_charge=True,
    )
    return solve(network, tmp_path_factory.mktemp("plain"), extra_functionality=keep_a_margin)


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    """Two-hour snapshots, a store behind links, and committable modules that burn a fuel."""
    network = site(pd.date_range("2023-05-01", periods=12, freq="2h"), LOAD_KW[::2], SUN[::2])
    network.snapshot_weightings.loc[:, :] = 2.0
    network.add("Bus", ["cells", "tank"])
    network.add("Store", "battery", bus="cells", e_nom=0.2, e_initial=0.12, e_min_pu=0.3)
    network.add("Link", "charger", bus0="site", bus1="cells", p_nom=0.1, efficiency=0.9)
    network.add("Link", "inverter", bus0="cells", bus1="site", p_nom=0.1 / 0.9, efficiency=0.9)
    network.add("Generator", "oil", bus="tank", p_nom=10, marginal_cost=100)
    fuelled = {"bus0": "tank", "bus1": "site", "efficiency": 0.4, "p_nom": 0.5, "p_min_pu": 0.1}
    network.add("Link", "genset", committable=True, stand_by_cost=1, **fuelled)
    return solve(network, tmp_path_factory.mktemp("linked"))


@pytest.mark.parametrize("name", ["solved", "solved.nc"])
def test_a_solved_network_is_read_as_pypsa_holds_it(plain, tmp_path, name):
    network, folder = plain
    found = verify_dispatch(site_case(tmp_path), folder / name)
    schedule, power_kw = found.schedule, 1000 * network.generators_t.p
    battery_kw = 1000 * network.storage_units_t.p["Battery"]
    end_kwh = 1000 * network.storage_units_t.state_of_charge["Battery"]
    assert battery_kw.min() < -1 < 1 < battery_kw.max()
    np.testing.assert_allclose(schedule.grid_kw, power_kw["Grid"], atol=1e-5)
    np.testing.assert_allclose(
        schedule.output_kw.T, [power_kw["Diesel"], power_kw["PV"], battery_kw], atol=1e-5
    )
    np.testing.assert_allclose(schedule.available_kw[:, 1], 100 * SUN, atol=1e-5)
    np.testing.assert_allclose(schedule.level_kwh[:, 2], np.roll(end_kwh, 1), atol=1e-5)
    assert found.secure
    assert not schedule.unchecked


def test_the_manuals_commands_verify_it_with_no_editing(cli, plain, tmp_path):
    site_case(tmp_path)
    shutil.copytree(plain[1], tmp_path, dirs_exist_ok=True)
    folder, netcdf = commands("PyPSA")
    ran = cli(*folder)
    assert ran.code == 0, ran.out + ran.err
    assert cli(*netcdf, "--set", "units.pv.capacity_kw=120").code == 2


@pytest.mark.parametrize("name", ["solved", "solved.nc"])
def test_links_stores_and_long_snapshots(linked, tmp_path, name):
    network, folder = linked
    case = site_case(
        tmp_path, diesel=candidate(DIESEL, 1, capacity_kw=100, max_count=3), **NO_SERIES
    )
    found = verify_dispatch(case, folder / name, name_map={"diesel": "genset"})
    schedule, links = found.schedule, network.links_t
    assert schedule.names == ["diesel-1", "diesel-2", "pv", "battery"]
    battery_kw = -1000 * (links.p1["inverter"] + links.p0["charger"])
    np.testing.assert_allclose(schedule.output_kw[:, 3], battery_kw.repeat(2), atol=1e-5)
    np.testing.assert_allclose(schedule.output_kw[::2, 0], -500 * links.p1["genset"], atol=1e-5)
    np.testing.assert_allclose(schedule.responding[::2, 1], links.status["genset"], atol=1e-6)
    starts_kwh = np.append(120, 1000 * network.stores_t.e["battery"])
    between_kwh = np.interp(HOURS, range(0, 25, 2), starts_kwh)
    np.testing.assert_allclose(schedule.level_kwh[:, 3], between_kwh, atol=1e-5)
    assert found.secure


def test_a_lossy_link_inside_the_site(tmp_path):
    network = site(range(24))
    network.add("Bus", "roof", carrier="DC")
    network.generators.loc["PV", "bus"] = "roof"
    network.add("Link", "cable", bus0="roof", bus1="site", p_nom=1, efficiency=0.9)
    network.add("Generator", "diesel", bus="site", p_nom=0.2, p_min_pu=0.1, marginal_cost=300)
    found = verify_dispatch(site_case(tmp_path), solve(network, tmp_path)[1] / "solved")
    lost_kw = found.schedule.stated_load_kw["load"] - LOAD_KW
    np.testing.assert_allclose(lost_kw, 100 * network.generators_t.p["PV"], atol=1e-4)
    assert found.secure


@pytest.mark.parametrize(
    ("units", "said"),
    [
        ({"diesel": DIESEL | {"name": "engine"}}, "'Diesel' gives .* --map engine=Diesel"),
        ({"diesel": DIESEL | {"capacity_kw": 250}}, "is 200 kW, but the case's diesel is 250 kW"),
        ({"battery": BATTERY | {"storage_kwh": 100}}, "is 200 kWh"),
    ],
)
def test_what_differs_from_the_case_is_refused(plain, tmp_path, units, said):
    with pytest.raises(InputError, match=said):
        verify_dispatch(site_case(tmp_path, **units), plain[1] / "solved")


def test_what_is_not_a_whole_solved_network_is_refused(plain, tmp_path):
    case, copy = site_case(tmp_path), shutil.copytree(plain[1], tmp_path / "copy")
    _, unsolved = export(site(range(24)), tmp_path)
    for path, keep in ((copy / "solved/generators-p.csv", 0.5), (copy / "solved.nc", 0.3)):
        content = path.read_bytes()
        path.write_bytes(content[: content.index(b"\n", int(keep * len(content))) + 1])
    for path, said in {
        unsolved / "solved": "holds no dispatch",
        unsolved / "solved.nc": "holds no dispatch",
        copy / "solved": "rows are not the 24 of snapshots.csv",
        copy / "solved.nc": "not a readable netCDF file",
        copy / "solved/generators.csv": "Give its whole folder",
        copy: "no PyPSA network",
    }.items():
        with pytest.raises(InputError, match=said):
            verify_dispatch(case, path)
