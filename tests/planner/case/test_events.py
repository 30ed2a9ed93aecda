"""The tables `[[events]]` of a case."""

import json
from pathlib import Path

import pytest

from planner import InputError, load_case
from planner.case.reading import case_from_json
from tests.making import CASES, SMALL_BUS

PLANT, ISLAND = CASES / "plant", CASES / "plant/island.toml"
SAG, START = 'kind="islanding", sag_pu=0.5', 'kind="motor-start", bus="works", kw=9'


@pytest.mark.parametrize(
    ("case", "event", "setting", "words"),
    [
        (SMALL_BUS, SAG, "", "a sag to 0.5 p.u. cannot be simulated .* Add \\[network\\]"),
        (SMALL_BUS, 'kind="islanding", jump_deg=9', "", "phase jump .* Add \\[network\\]"),
        (SMALL_BUS, START, "", "motor at works cannot be simulated .* Add \\[network\\]"),
        (PLANT, SAG, "network.lossless=true", "Remove network.lossless"),
        (PLANT, SAG, "grid.capacity_kw=0", "no grid to lose"),
        (PLANT, 'kind="load-step", kw=9, bus="work"', "", "no bus 'work'. Did you mean 'works'"),
        (ISLAND, 'kind="load-step", kw=9', "", "load-step.bus: is missing. Choose from: main"),
        (PLANT, 'kind="load-step", bus="works"', "", "load-step.kw: is missing"),
        (PLANT, 'kind="unit-loss", units=["disel"]', "", "no unit 'disel'. Did you mean 'diesel'"),
        (PLANT, 'kind="unit-loss", units=[]', "", "units: is empty"),
        (PLANT, 'kind="unit_loss"', "", "no kind of event 'unit_loss'. Did you mean 'unit-loss'"),
        (PLANT, 'name="x"', "", "events.x.kind: is missing. Choose from: islanding"),
        (PLANT, 'kind="unit-loss", sag_pu=0.5', "", "sag_pu: unknown key for the kind unit-loss"),
        (PLANT, 'kind="islanding", sag_pu=60', "", "for 60 % write 0.6"),
        (PLANT, f"{SAG}}}, {{{SAG}", "", "two events are called 'islanding'"),
        (PLANT, f"{SAG}, limits={{nadir=1}}", "", "unknown key. Did you mean 'nadir_hz'"),
        (PLANT, f"{SAG}, limits={{qss_hz=-1}}", "", "limits.qss_hz: must be at least"),
        (PLANT, f'{START}, motor="fun"', "", "not a type of motor. Did you mean 'fan'"),
        (PLANT, f"{START}, motor={{inertia=1}}", "", "unknown key. Did you mean 'inertia_s'"),
        (PLANT, f"{START}, motor={{starting_current_pu=99}}", "", "motor.starting_current_pu: "),
        (PLANT, 'kind="cloud", share=1, seconds=1', "units.pv.availability=1", "a cloud needs"),
        (PLANT, 'kind="cloud", share=1, seconds=1, units=["diesel"]', "", "'diesel' has no avail"),
    ],
)
def test_bad_input_gets_one_message(case, event, setting, words):
    with pytest.raises(InputError, match=words) as raised:
        load_case(case, [f"events=[{{{event}}}]", *filter(None, [setting])])
    assert "\n" not in str(raised.value)


def test_a_site_with_a_grid_always_has_the_clean_islanding_and_once():
    def names(case, *settings):
        return [event.name for event in load_case(case, settings).events]

    assert names(PLANT) == ["clean", "sag", "deep sag"]
    assert names(SMALL_BUS) == ["islanding"]
    assert names(SMALL_BUS, 'events=[{kind="unit-loss"}]') == ["islanding", "unit-loss"]
    assert names(SMALL_BUS, "grid.capacity_kw=0") == names(ISLAND, "events=[]") == ["unit-loss"]


def test_events_are_saved_whole():
    """A limit of its own that equals the default must not fall back to the case's."""
    settings = ["limits.rocof_window_s=0.5", "events.cloud.limits={rocof_window_s=0.1}"]
    case = load_case(ISLAND, [*settings, "events.pump.motor={starting_current_pu=6}"])
    again = case_from_json(json.loads(json.dumps(case.to_json())), Path("case.json"))
    assert again.events == case.events
    windows_s = [again.limits_in(event)[0].rocof_window_s for event in again.events]
    assert windows_s == [0.5, 0.5, 0.1, 0.5, 0.5]
