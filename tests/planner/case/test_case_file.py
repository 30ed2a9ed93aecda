"""Bad input gets one message with file, place, cause and remedy."""

import json
import shutil

import pytest

from planner import InputError, example_names, init_case, load_case
from tests.making import DIESEL, SMALL_FEEDER, write_case


def edited(tmp_path, old, new, file="case.toml"):
    folder = shutil.copytree(SMALL_FEEDER, tmp_path / "case")
    text = (folder / file).read_text()
    assert old in text
    (folder / file).write_text(text.replace(old, new, 1))
    return folder


LOOP = '{ from = "b", to = "c", r_ohm = 0.1, x_ohm = 0.1, rating_kva = 9 },\n  { from = "c"'


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("inertia_s = 5.5", "inertia = 5.5", "units.diesel.inertia: unknown key.*'inertia_s'"),
        ('bus = "pcc"', 'bus = "pc"', "grid.bus: no line reaches bus 'pc'. Did you mean 'pcc'"),
        ('profile = "homes"', 'profile = "home"', "no series 'home'. Did you mean 'homes'"),
        ('"c", to = "a"', '"c", to = "z"', "bus c, z is cut off from the grid bus 'pcc'"),
        ('{ from = "c"', LOOP, "form a loop: a - [bc] - [bc] - a"),
        ('name = "engine"', 'name = "diesel"', "duplicate name 'diesel'"),
        ('name = "engine"', 'name = "Grid"', "duplicate of the grid's column"),
        ("capacity_kw = 198.0", "capacity_kw = nan", "nan is not a finite number"),
        ("capacity_kw = 198.0", "capacity_kw = -198", "must be at least 0.001, not -198"),
        ("capacity_kw = 198.0", "capacity_kw = 1e18", r"must be at most 1e\+07"),
        ("capacity_kw = 198.0", "capacity_kw = true", "must be a number"),
        ("droop = 0.036", "droop = 5", "for 5 % write 0.05"),
        ('availability = "sun"', "availability = 1.5", "must be from 0 to 1"),
        ('availability = "sun"', 'availability = "homes"', "on day 1, hour 0, outside 0 to 1"),
        ("droop = 0.021", "droop = 0.021\ndamping = 1", "not used by control = 'droop'"),
        ("droop = 0.021", "", "droop: is missing; control = 'droop' needs it"),
        ("existing = true", "", "Give exactly one of existing"),
        ("[250, 115]", "[365]", "has 1 weights for 2 days"),
        ("format = 1", "format = 2", "reads format 1, not 2"),
        ("qss_hz = 0.54", "qss_hz = 0,54", "Write decimals with a point"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words) as fault:
        load_case(edited(tmp_path, old, new))
    message = str(fault.value)
    assert "case.toml" in message
    assert "line " in message
    assert "\n" not in message


def test_the_command_exits_with_2_and_points_at_the_line(cli, tmp_path):
    folder = edited(tmp_path, "droop = 0.036", "droop = 5")
    line = (folder / "case.toml").read_text().split("\n").index("droop = 5") + 1
    ran = cli("run", folder)
    assert (ran.code, ran.out) == (2, "")
    assert f"case.toml, line {line}: units.diesel.droop" in ran.err
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "cigre81"], "no such file, folder or example"),
        (["run", "cigre18", "--method", "exakt"], "Did you mean 'exact'"),
        (["plan", "cigre18", "--gap", "5"], "For 1 % write 0.01"),
        (["check", "cigre18", "--set", "limits.qs_hz=1"], "Did you mean 'qss_hz'"),
        (["check", "cigre18", "--set", "units.PV9.droop=0.1"], "with a known name"),
        (["check", "cigre18", "--set", "units.PV1.max_count=9999"], "at most 200"),
        (["plan", "cigre18", "--set", "units.SG2.max_count=20"], "above the limit of 65,536"),
        (["verify", "."], "no plan.json here"),
        (["report", "."], "no results here"),
        (["simulate", "cigre18", "--units", "SG7", "--lost-kw", "1"], "no unit 'SG7'"),
        (["study", "--samples", "999999999"], "from 1 to 5,000,000"),
        (["study", "--range", "turbine=1:2"], "Did you mean 'turbine_s'"),
        (["sweep", "cigre18", "--vary", "limits.qss_hz"], "expected each key once"),
    ],
)
def test_bad_arguments_exit_with_2(cli, words, message):
    ran = cli(*words)
    assert ran.code == 2
    assert message in ran.err


def test_overrides_reach_named_items():
    case = load_case("cigre18", ["units.PV2.droop=0.04", "limits.qss_hz=.1"])
    assert [a.unit.droop for a in case.assets if a.name == "PV2"] == [0.04]
    assert case.limits.qss_hz == 0.1


def test_a_line_table_as_a_spreadsheet_saves_it(tmp_path):
    original = load_case(SMALL_FEEDER)
    rows = [
        ";".join(map(str, line.model_dump(exclude={"own_name"}).values())).replace(".", ",")
        for line in original.spec.network.lines
    ]
    header = "From; To ;Rating_kVA;upgrade_kva;upgrade_cost;R_ohm;X_ohm"
    (tmp_path / "lines.csv").write_text("\r\n".join(["Cables", "", header, *rows]), "utf-16")
    case = load_case(SMALL_FEEDER, {"network.lines": str(tmp_path / "lines.csv")})
    assert case.spec.network.lines == original.spec.network.lines


@pytest.mark.parametrize("example", example_names())
def test_init_writes_a_valid_case_and_overwrites_nothing(cli, tmp_path, example):
    assert cli("init", "new", "--example", example).code == 0
    assert json.loads(cli("check", "new", "--json").out)["warnings"] == []
    (tmp_path / "new" / "case.toml").write_text("mine")
    with pytest.raises(InputError, match="already there"):
        init_case(tmp_path / "new", example)
    assert (tmp_path / "new" / "case.toml").read_text() == "mine"


def test_an_override_may_hold_equals_signs_in_its_value_or_its_name(tmp_path):
    write_case(tmp_path, units=[DIESEL | {"name": "a=b"}])
    trips = "units.a=b.trips=[{below_hz = 47, seconds = 1}]"
    case = load_case(tmp_path, ["outage={hours=3}", 'name="x=y"', "units.a=b.droop=0.03", trips])
    unit = case.spec.units[0]
    assert (case.outage_h, case.name, unit.droop) == (3, "x=y", 0.03)
    assert [str(trip) for trip in unit.trip_settings] == ["below 47 Hz for 1 s"]
