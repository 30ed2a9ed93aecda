"""The page of a verdict on a network: what it draws, and that it follows the `phasor` model."""

import base64
import json
import re
import zlib
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection

from planner.case.feeder import Feeder
from planner.case.schema.network_spec import NetworkSpec
from tests.making import BATTERY, DIESEL, PV, make_case
from validation import verify_dispatch
from validation.report.run import hour_table
from validation.report.run.charts.feeder import feeder_chart
from validation.report.run.charts.feeder_layout import depths_and_lanes
from validation.report.run.charts.network import network_charts
from validation.report.run.page import run_page

ODD = "<b>$\\x$"


def lines_to(parents, r_ohm):
    return [
        {"from": f"b{parent}", "to": f"b{n}", "r_ohm": r_ohm, "x_ohm": r_ohm / 2, "rating_kva": 500}
        for n, parent in enumerate(parents, 1)
    ]


def verified(folder, parents, r_ohm, grid_kw=(20, 60, 5), more_units=(), **tables):
    """Three hours of a foreign schedule. The units are at the tie, and the load is furthest out."""
    load = {"name": "far", "bus": f"b{len(parents)}", "profile": "load", "disconnection_cost": 1}
    tables = {
        "grid": {"bus": "b0", "capacity_kw": 300, "import_price": 0.1},
        "network": {"voltage_kv": 0.4, "lines": lines_to(parents, r_ohm)},
        "units": [
            DIESEL | {"bus": "b0", "xd_pu": 1.9},
            BATTERY | {"bus": "b0", "name": ODD},
            *more_units,
        ],
        "loads": [load],
    } | tables
    hours = pd.DataFrame({"grid_kw": grid_kw, "diesel_kw": 30, f"{ODD}_kw": 0})
    hours[[f"{unit['name']}_kw" for unit in more_units]] = 0
    case = make_case(folder, **tables)
    hours.assign(far_kw=hours["grid_kw"] + 30).to_csv(folder / "hours.csv", index=False)
    return verify_dispatch(case, folder / "hours.csv")


def hours_of(packed):
    data = json.loads(zlib.decompress(base64.b64decode(packed)))
    return data, {column["name"]: column["values"] for column in data["columns"]}


def unpacked(curve):
    return np.cumsum(curve[1:]) * curve[0] / 1000


@pytest.fixture(scope="module")
def weak(tmp_path_factory):
    """Its second hour fails on voltage, and passes in `limited`."""
    found = verified(tmp_path_factory.mktemp("weak"), [0, 1, 1, 2], 0.06)
    assert found.failing.tolist() == [False, True, False]
    assert not found.models["limited"].failing.any()
    return found


@pytest.mark.slow
def test_the_page_follows_the_phasor_model_and_lists_what_it_assumed(weak):
    files = run_page(weak)
    page = files["report.html"]
    assert '<header class="bad">' in page
    data, columns = hours_of(re.search(r'id="hour-data">(.*?)<', page)[1])
    assert columns["nadir, Hz"] == pytest.approx(weak.phasor.metrics[:, 0], abs=1e-5)
    assert columns["Margin, %"][1] < 0 < columns["Margin, %"][0]
    assert "voltage of bus b4" in columns["Verdict"][1]
    fall_hz, lowest_pu, *_ = map(unpacked, data["phasor"]["1"])
    assert fall_hz.max() == pytest.approx(columns["nadir, Hz"][1], rel=5e-3)
    assert 1 + lowest_pu.min() == pytest.approx(columns["Lowest, p.u."][1], abs=1e-3)

    cells = " ".join(re.findall(r"<td[^>]*>(.*?)</td>", page))
    assert "xq_pu 1.7 diesel" in cells
    assert "xd_pu 1.8 diesel" not in cells, "the case gives xd_pu"
    assert cells.count("voltage_droop 0.05") == 1
    assert "<b>" not in page
    assert ODD in ElementTree.fromstring(files["figures/worst_machines.svg"]).itertext()


@pytest.mark.slow
def test_every_bus_and_machine_is_drawn_with_the_values_of_the_verdict(weak):
    drawn = {each.name: each.axes for each in network_charts(weak)}
    (buses,) = (c for c in drawn["worst_voltage"].collections if isinstance(c, LineCollection))
    curves = [path.vertices[:, 1] for path in buses.get_paths()]
    assert [curve[0] for curve in curves] == pytest.approx(weak.phasor.before_pu[1])
    assert [curve.min() for curve in curves] == pytest.approx(weak.phasor.lowest_pu[1], abs=1e-3)

    hz = {line.get_label(): np.array(line.get_ydata()) for line in drawn["worst_machines"].lines}
    assert np.abs(hz["diesel"] - hz[ODD]).max() > 0.01
    assert (hz["diesel"] + hz[ODD]) / 2 == pytest.approx(hz["centre of inertia"], abs=2e-3)

    (dots,) = (c for c in drawn["feeder"].collections if isinstance(c, PathCollection))
    brightness = dots.get_facecolors()[:, :3] @ [0.2, 0.7, 0.1]
    by_name = dict(zip(weak.schedule.island.buses, brightness, strict=True))
    assert by_name["b0"] > by_name["b1"] > by_name["b2"] > by_name["b4"]


@pytest.mark.slow
def test_the_worst_hours_keep_their_curves_when_some_are_left_out(weak, monkeypatch):
    monkeypatch.setitem(hour_table._MOST_CURVES, "phasor", 5)
    assert list(hours_of(hour_table.hour_data(weak))[0]["phasor"]) == ["1"]


@pytest.mark.slow
def test_a_page_that_is_not_proven_draws_no_response(tmp_path):
    files = run_page(verified(tmp_path, [0], 0.01, loads=[]))
    assert "✗ Not proven" in files["report.html"]
    assert set(files) == {"report.html", "figures/dispatch.svg", "figures/reserves.svg"}
    data, columns = hours_of(re.search(r'id="hour-data">(.*?)<', files["report.html"])[1])
    assert (data["curves"], set(columns["Verdict"])) == ([], {"Not proven"})


@pytest.mark.slow
def test_a_collapse_is_drawn_until_it_ends_and_one_bus_is_a_feeder(tmp_path):
    units = [DIESEL, BATTERY | {"name": ODD, "damping": 1}]
    found = verified(tmp_path, [], 0, (260, 5, 5), units=units)
    assert np.isnan(found.phasor.metrics[0, 0])
    drawn = {each.name: each for each in network_charts(found)}
    assert "simulation ends" in drawn["worst_voltage"].svg
    assert "tie to the grid" in drawn["feeder"].svg


@pytest.mark.slow
def test_no_name_covers_another_on_a_large_feeder(tmp_path):
    rng = np.random.default_rng(0)
    parents = [max(0, n + 1 - int(rng.geometric(0.25))) for n in range(499)]
    crowd = [PV | {"name": f"roof {n}", "bus": f"b{n}"} for n in range(1, 9)]
    found = verified(tmp_path, parents, 0.001, more_units=crowd)
    made = feeder_chart(found, found.schedule.case.feeder, found.phasor.lowest_pu)
    made.axes.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in made.axes.texts]
    assert 1 < len(boxes) < 8
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert "Names that do not fit are left out" in made.caption


@pytest.mark.parametrize("reach", [1, 4, 30, 1000])
def test_no_two_lines_of_a_feeder_cross(reach):
    rng = np.random.default_rng(reach)
    parents = [int(rng.integers(max(0, n + 1 - reach), n + 1)) for n in range(499)]
    feeder = Feeder.of(NetworkSpec(voltage_kv=0.4, lines=lines_to(parents, 0.01)), "b0")
    places = depths_and_lanes(feeder).astype(int).tolist()
    owner = {tuple(place): bus for bus, place in enumerate(places)}
    assert len(owner) == 500
    for near, far in feeder.ends:
        (depth, lane), (next_depth, next_lane) = places[near], places[far]
        assert (next_depth, next_lane >= lane) == (depth + 1, True)
        for passed in range(lane, next_lane + 1):
            assert owner.setdefault((depth, passed), near) == near
