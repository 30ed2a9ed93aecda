"""Each kind of report in a real browser, and names that must stay text."""

import csv
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from planner import load_plan
from tests.making import BATTERY, CASES, DIESEL, PV, SMALL_BUS, SMALL_FEEDER, candidate, write_case

NAMES = ["<script>alert(1)</script>", r"$\frac$", "=1+1"]
#: Whatever reaches past the page, or hides some of its own content.
CUT_OFF = """() => [...document.querySelectorAll("html, body *:not(svg *)")]
  .filter((e) => e.getBoundingClientRect().right > innerWidth + 1
    || (e.clientWidth && e.scrollWidth > e.clientWidth + 1))
  .map((e) => e.outerHTML.slice(0, 80))"""
#: The size at which each figure's text is shown, in pixels. In its SVG it is 9 units or so.
CHART_TEXT_PX = """() => [...document.images].map((image) => 9 * image.width
  / atob(image.currentSrc.split(",")[1]).match(/viewBox="0 0 ([\\d.]+)/)[1])"""
FOCUS_IS_IN_VIEW = """() => {
  const { left, top, bottom } = document.activeElement.getBoundingClientRect();
  return [top + 3, bottom - 3].every((y) =>
    document.activeElement.contains(document.elementFromPoint(left + 9, y)));
}"""
#: A4 within the page's margins.
PRINTED_PX = {"width": 688, "height": 1009}


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (path := next(found, None)) is None:
        pytest.skip("no Chromium on PATH, so the reports were not opened in a browser")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture
def open_report(browser):
    """Opens a folder's report. Any error, dialog or request fails the test at its end."""
    page, faults = browser.new_page(viewport={"width": 390, "height": 800}), []
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.url.endswith("report.html") or faults.append(r.url[:80]))

    def visit(folder):
        page.goto((folder / "report.html").as_uri())
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        if page.query_selector("#hours"):
            page.wait_for_selector("#hours tbody tr")
        assert page.evaluate(CUT_OFF) == []
        return page

    yield visit
    page.close()
    assert faults == []


@pytest.mark.slow
def test_an_armed_hour_is_listed_and_drawn_with_its_drop(cli, open_report, tmp_path):
    loads = [
        {"name": name, "profile": "load", "peak_kw": 40, "disconnection_cost": 5, "sheddable": True}
        for name in NAMES[:2]
    ]
    write_case(tmp_path / "case", {"load": [1] * 24}, loads=loads, protection={"shed_delay_s": 0.2})
    rows = [f"{hour},50,30,{int(hour < 6)}" for hour in range(24)]
    (tmp_path / "hours.csv").write_text(
        "\n".join([f"hour,grid_kw,diesel_kw,{NAMES[0]}_armed", *rows])
    )
    cli("verify", "case", "--dispatch", "hours.csv", "--out", "out")
    page = open_report(tmp_path / "out")
    section = page.locator("section", has_text="Arming table").inner_text()
    assert f"{NAMES[0]}\t00:00–06:00" in section
    assert "Without the drop" in section
    page.click("#hours th >> text=Hour")
    page.locator("#hours tbody tr", has_text=NAMES[0]).first.click()
    assert "40.0 kW shed after 0.2 s" in page.inner_text("#hour-title")
    # The only unit gives the 50 kW that are lost, and 10 kW once the load has dropped.
    points = page.get_attribute("#hour-units polyline", "points").split()
    ticks = page.locator("#hour-units text[text-anchor=end]").all()
    at = {tick.text_content(): float(tick.get_attribute("y")) - 4 for tick in ticks}
    ends = [float(points[n].split(",")[1]) for n in (0, -1)]
    assert ends == pytest.approx([at["50"], at["10"]], abs=1)


@pytest.mark.slow
def test_choosing_an_hour_shows_its_response(cli, open_report, tmp_path):
    cli("run", SMALL_FEEDER, "--method", "exact", "--out", "out")
    page = open_report(tmp_path / "out")
    assert "Not secure" in page.inner_text("h1")
    page.fill("#only-day", "2")
    page.click("#hours th >> text=Hour")
    before = page.inner_html("#hour-frequency")
    row = page.locator("#hours tbody tr").nth(5)
    hour = row.locator("td").nth(1).inner_text()
    row.click()
    assert f"day 2 hour {hour}" in page.inner_text("#hour-title").lower().replace(",", "")
    assert page.inner_html("#hour-frequency") != before
    assert all(m in page.inner_text("#hour-frequency") for m in ("analytical", "limited", "phasor"))
    assert "lowest bus" in page.inner_text("#hour-voltage")
    assert "diesel" in page.inner_text("#hour-units")
    limits = ("nadir limit", "qss limit", "RoCoF limit")
    assert all(limit in page.inner_text("#hour-frequency") for limit in limits)
    assert page.locator("#hour-charts polyline:not([stroke])").count() == 0


@pytest.fixture
def four_days(cli, open_report, tmp_path):
    """From Friday 30 June 2023. The import rises with each hour, so the last is the worst."""
    times = pd.date_range("2023-06-30", periods=96, freq="h")
    write_case(tmp_path / "case", {"time": times, "load": np.full(96, 100)})
    grid_kw = np.linspace(1, 60, 96)
    hours = pd.DataFrame({"time": times, "grid_kw": grid_kw, "diesel_kw": 100 - grid_kw})
    hours.to_csv(tmp_path / "hours.csv", index=False)
    assert cli("verify", "case", "--dispatch", "hours.csv", "--out", "out").code == 1
    return open_report(tmp_path / "out")


@pytest.mark.slow
@pytest.mark.parametrize("width", [390, 1280])
def test_the_table_of_hours_is_driven_by_keyboard_alone(four_days, tmp_path, width):
    page = four_days
    page.set_viewport_size({"width": width, "height": 720})
    page.reload()
    page.wait_for_selector("#hours tbody tr")
    per_page = page.locator("#hours tbody tr").count()

    def focus_is(selector):
        return page.evaluate("(s) => document.activeElement.matches(s)", selector)

    def tab_to(selector, key="Tab"):
        for _ in range(40):
            page.keyboard.press(key)
            if focus_is(selector):
                return
        pytest.fail(f"{key} never reaches {selector}")

    def chosen_by(key):
        """The hour's place in the four days."""
        page.keyboard.press(key)
        assert focus_is("#hours tr[aria-selected=true]")
        assert page.evaluate(FOCUS_IS_IN_VIEW)
        day, hour = re.match(r"Day (\d+), hour (\d+)", page.inner_text("#hour-title")).groups()
        return 24 * (int(day) - 1) + int(hour)

    tab_to("#hours tbody tr")
    keys = ["ArrowDown", "PageDown", "ArrowUp", "End", "ArrowDown", "Home", "ArrowUp", "Space"]
    assert list(map(chosen_by, keys)) == [94, 94 - per_page, 95 - per_page, 0, 0, 95, 95, 95]
    assert [chosen_by("ArrowDown") for _ in range(per_page)][-1] == 95 - per_page
    if width > 1000:
        chart = page.locator("#hour-frequency").bounding_box()
        assert 0 < chart["y"] < 720 - chart["height"] / 2
    page.keyboard.press("Tab")
    assert not focus_is("#hours *")

    tab_to("#only-day", "Shift+Tab")
    page.keyboard.type("2 July")
    tab_to("#hours th:nth-child(2) button")
    page.keyboard.press("Enter")
    tab_to("#hours tbody tr")
    assert list(map(chosen_by, ["Home", "Enter", "End"])) == [48, 48, 71]
    tab_to("#only-failing", "Shift+Tab")
    page.keyboard.press("Space")
    hours = pd.read_csv(tmp_path / "out/verification.csv")
    failing = len(hours.query("model == 'limited' and day == 3 and secure == 0"))
    assert page.inner_text("#shown").endswith(f" of {failing} hours")


@pytest.mark.slow
def test_hours_are_found_by_day_date_and_time(four_days):
    first_day_and_count = {
        ("3", "day 3", "2 Jul", "July 2nd", "2023-07-02", "2/7", "7/2/2023", "2.7."): (3, 24),
        ("jun", "30 June 2023", "2023-06"): (1, 24),
        ("Jul",): (2, 72),
        ("1 Jul 17:00", "2023-07-01T17:00", "jul 1 5:00 pm", "2 17:00"): (2, 1),
        ("17:00",): (1, 4),
    }
    four_days.click("#hours th >> text=Day")
    for texts, (day, count) in first_day_and_count.items():
        for text in texts:
            four_days.fill("#only-day", text)
            assert four_days.inner_text("#shown").endswith(f" of {count} hours"), text
            assert four_days.inner_text("#hours td").startswith(f"{day} ("), text
    for text in ("9", "5 Jul", "2023-02-07", "soon"):
        four_days.fill("#only-day", text)
        assert four_days.inner_text("#shown").startswith("No hour matches. Try"), text


@pytest.mark.slow
def test_nothing_is_cut_off_on_a_phone_or_on_paper(cli, open_report, tmp_path):
    """A failing plan on a network has the widest tables."""
    cli("run", SMALL_FEEDER, "--method", "base", "--workers", 1, "--out", "out")
    page = open_report(tmp_path / "out")
    assert min(page.evaluate(CHART_TEXT_PX)) >= 9
    cell = page.locator("#hours tbody td").nth(2)
    assert cell.evaluate("(e) => getComputedStyle(e, '::before').content") == '"Import, kW"'

    page.emulate_media(media="print")
    page.set_viewport_size(PRINTED_PX)
    assert page.evaluate(CUT_OFF) == []
    assert page.locator("header").bounding_box()["height"] < PRINTED_PX["height"]
    sizes_pt = re.findall(rb"/MediaBox \[0 0 (\d+)\S* (\d+)", page.pdf(prefer_css_page_size=True))
    assert [float(side) for side in sizes_pt[0]] == pytest.approx([595, 842], abs=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "headline"),
    [
        (["compare", SMALL_BUS, "--workers", 1], "of 6 methods"),
        (["sweep", SMALL_BUS, "--vary", "loads.works.peak_kw=121,9e3"], "1 of 2 points"),
        (["study", "--samples", 200, "--limited", "--no-search"], "secure"),
    ],
    ids=["compare", "sweep", "study"],
)
def test_the_other_reports_open_offline(cli, open_report, tmp_path, words, headline):
    assert cli(*words, "--out", "out").code == 0
    page = open_report(tmp_path / "out")
    assert headline in page.inner_text("h1")
    assert page.locator("img").count() == len(list((tmp_path / "out/figures").iterdir())) > 3


@pytest.fixture
def odd_run(cli, tmp_path):
    kinds = zip((DIESEL, PV, BATTERY), NAMES, strict=True)
    units = [candidate(unit, 1, name=name) for unit, name in kinds]
    write_case(tmp_path / "case", units=units, name=NAMES[0])
    return cli("run", "case", "--out", "out")


def test_names_stay_text_in_the_terminal_the_figures_and_the_tables(cli, odd_run, tmp_path):
    out = tmp_path / "out"
    fleet = (
        "{} (synchronous generator), 200 kW; {} (solar PV), 100 kW;"
        " {} (grid-forming battery), 100 kW / 200 kWh"
    )
    assert fleet.format(*NAMES) in odd_run.out
    drawn = {
        text
        for path in out.glob("figures/*")
        for text in ElementTree.parse(path).getroot().itertext()
    }
    assert drawn >= set(NAMES)
    cli("sweep", "case", "--vary", "units.=1+1.damping=40", "--out", "out-sweep")
    for path in [*out.glob("*.csv"), tmp_path / "out-sweep/sweep.csv"]:
        with path.open(encoding="utf-8") as file:
            assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)
    assert load_plan(out).built == NAMES
    assert cli("verify", "case", "--dispatch", out / "dispatch.csv").code == 0


@pytest.mark.slow
def test_names_stay_text_in_the_page(odd_run, open_report, tmp_path):
    page = open_report(tmp_path / "out")
    page.locator("#hours tbody tr").first.click()
    page.fill("#only-day", "1")
    assert all(name in page.inner_text("header") for name in NAMES)
    assert NAMES[2] in page.inner_text("#hour-units")


@pytest.mark.slow
def test_a_chosen_hour_lists_its_events(cli, open_report, tmp_path):
    cli("verify", CASES / "plant", "--dispatch", CASES / "plant/hours.csv", "--out", "out")
    page = open_report(tmp_path / "out")
    second = page.locator("#hours tbody tr").nth(1)
    assert re.findall("[✓✗]", second.inner_text()) == ["✓", "✓", "✗"]
    second.click()
    assert page.inner_text("#hour-title") == "Day 1, hour 0"
    clean, _, deep = page.locator("#hour-events tbody tr").all_inner_texts()
    assert "Passes" in clean
    assert "Fails: the current of battery" in deep
    assert "the event clean alone" in page.inner_text("#hour-drawn")
