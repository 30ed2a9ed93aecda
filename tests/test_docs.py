"""The docs' examples run, and the docs name what the product has."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dynamics
import planner
import validation
from planner.case.schema import case_spec as schema
from planner.case.schema import motor_spec, trip_spec
from planner.case.schema.event_spec import KINDS
from tests.making import SUN
from validation.study.settings import RANGES

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def text(page):
    return PAGES[page].read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def run_commands(cli, page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    assert lines
    for line in lines:
        ran = cli(*shlex.split(line)[1:])
        assert ran.code == 0, ran.err


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "python"):
        (tmp_path / "example.py").write_text(block, "utf-8")
        exec(compile(block, tmp_path / "example.py", "exec"), {"__name__": "example"})


@pytest.mark.slow
def test_the_tutorial(cli, tmp_path):
    """On three weeks of data, to be quick."""
    rng, times = np.random.default_rng(0), pd.date_range("2023-05-01", periods=21 * 24, freq="h")
    load_kw = 70 + rng.uniform(40, 120, (21, 1)) * SUN
    pd.Series(load_kw.ravel(), times, name="kW").to_csv(
        tmp_path / "meter.csv", sep=";", decimal=","
    )
    output_w = rng.uniform(1000, 3800, (21, 1)) * SUN
    outputs = {"DC Array Output (W)": 1.04 * output_w, "AC System Output (W)": output_w}
    pd.DataFrame({k: v.ravel() for k, v in outputs.items()}, times).to_csv(tmp_path / "solar.csv")
    (tmp_path / "tariff.json").write_text(blocks("bill.md", "json")[0], "utf-8")
    (tmp_path / "case.toml").write_text(case := blocks("tutorial.md", "toml")[0], "utf-8")
    assert case.count("\n") < 40
    run_commands(cli, "tutorial.md")
    assert "504 of 504 hours" in (tmp_path / "results/report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_tutorial_with_no_grid(cli, tmp_path):
    """On the example's first day, to be quick."""
    init, *others = " ".join(blocks("no-grid.md", "sh")).splitlines()
    assert cli(*shlex.split(init)[1:]).code == 0
    profiles = tmp_path / "village/profiles.csv"
    pd.read_csv(profiles).head(24).to_csv(profiles, index=False)
    assert [cli(*shlex.split(line)[1:]).code for line in others] == [0, 0]
    assert "24 of 24 hours" in (tmp_path / "results/report.html").read_text("utf-8")
    loads = tomllib.loads((tmp_path / "village/case.toml").read_text("utf-8"))["loads"]
    assert tomllib.loads(blocks("no-grid.md", "toml")[0])["loads"][0] in loads


@pytest.mark.slow
def test_the_studys_gate(cli):
    run_commands(cli, "study.md")


@pytest.mark.slow
def test_the_worked_example_of_events(cli, tmp_path):
    shutil.copytree(ROOT / "tests/cases/plant", tmp_path / "tests/cases/plant")
    commands = [shlex.split(block)[1:] for block in blocks("events.md", "sh")]
    assert [cli(*words).code for words in commands] == [1, 0]
    rows = pd.read_csv(tmp_path / "works/verification.csv").query("model == 'phasor'")
    for hour, events in rows.groupby("hour"):
        cells = " | ".join("passes" if secure else "fails" for secure in events["secure"])
        assert re.search(rf"(?m)^\| {hour} \|[^|]*\| {re.escape(cells)} \|$", text("events.md"))


def test_the_page_on_events_has_every_key_and_a_picture_of_each_kind():
    page = text("events.md")
    for kind, spec in KINDS.items():
        assert f"(event-{kind}.svg)" in page
        keys = [field.alias or key for key, field in spec.model_fields.items()]
        assert [key for key in keys if f"`{key}`" not in page] == []
    for event in tomllib.loads(blocks("events.md", "toml")[0])["events"]:
        assert KINDS[event["kind"]].model_validate(event).name == event["name"]


def test_every_key_range_and_public_name_is_documented():
    specs = [
        value
        for name, value in (vars(schema) | vars(trip_spec) | vars(motor_spec)).items()
        if re.fullmatch(r"\w+Spec", name)
    ]
    keys = {field.alias or key for spec in specs for key, field in spec.model_fields.items()}
    functions = {
        name
        for package in (dynamics, planner, validation)
        for name in package.__all__
        if getattr(package, name) and name.islower()
    }
    words = set(re.findall(r"\w+", " ".join(map(text, PAGES))))
    assert (keys | functions | set(RANGES)) - words == set()


def test_the_source_paths_named_exist():
    named = re.findall(
        r"`((?:dynamics|planner|validation|tests|benchmarks)/[\w/.]*)`", " ".join(map(text, PAGES))
    )
    assert named
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_layout_shows_every_subpackage():
    shown = set(re.findall(r"(?m)^  (\w+)/", blocks("development.md", "text")[0]))
    packages = [Path(package.__file__).parent for package in (dynamics, planner, validation)]
    assert {init.parent.name for path in packages for init in path.glob("*/__init__.py")} <= shown


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
