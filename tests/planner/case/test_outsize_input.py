"""Input that is valid in form, and so large in one respect that it once hung or failed."""

import tomllib

import numpy as np
import pytest

from planner import InputError, load_case, plan_case
from planner.case.source import read_toml
from planner.plan.audit import audit
from tests.making import DIESEL, SMALL_BUS, make_case

MANY = 50_000


@pytest.mark.parametrize(
    "line",
    [
        lambda: "a." * MANY + "b = 1",
        lambda: "[" + '"a" . ' * MANY + "b]",
        lambda: "[[" + "'='." * MANY + "b]]",
        lambda: 'x = {y = """\\"""", ' + '"#,".' * MANY + "b = 1}",
    ],
)
def test_a_key_with_thousands_of_dots_is_refused(tmp_path, line):
    (tmp_path / "case.toml").write_text(f"name = '''\n'''\n{line()}\n")
    with pytest.raises(InputError, match=r"more than 32 parts \(at line 3\)"):
        load_case(tmp_path)


@pytest.mark.parametrize(
    "text", [lambda: "x = " + "[" * MANY, lambda: "x = " + "9" * MANY, lambda: "x" + " " * MANY]
)
def test_other_outsize_toml_is_refused(tmp_path, text):
    (tmp_path / "case.toml").write_text(text())
    with pytest.raises(InputError, match="not valid TOML"):
        load_case(tmp_path)


def test_dots_in_text_comments_and_lists_are_no_key():
    dots = "." * 99
    text = f"# it's {dots}\na = '{dots}'\nb = \"\\\"{dots}\"\nc = '''\n'{dots}'''\nd = {[0.5] * 99}"
    assert read_toml(text) == tomllib.loads(text)


@pytest.mark.parametrize("setting", ["{}b=1", "name={{{}b = 1}}"])
def test_a_setting_with_thousands_of_dots_is_refused(setting):
    with pytest.raises(InputError, match="--set"):
        load_case(SMALL_BUS, [setting.format("a." * MANY)])


def test_the_rounding_of_a_thousand_loads_passes_the_audit_and_a_missing_one_fails(tmp_path):
    load = {"profile": "load", "disconnection_cost": 10}
    loads = [load | {"name": f"lamp{n}"} for n in range(1000)]
    series, units = {"load": np.full(24, 0.01000049)}, [DIESEL | {"capacity_kw": 50}]
    plan = plan_case(make_case(tmp_path, series, loads=loads, units=units), "base")
    assert audit(plan.problem, plan.design, plan.operation) == []
    plan.operation.grid_kw[3] -= 0.01
    (fault,) = audit(plan.problem, plan.design, plan.operation)
    assert "hour 3: supply and demand differ" in fault
