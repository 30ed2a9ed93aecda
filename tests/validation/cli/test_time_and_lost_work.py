"""The time limit holds for a whole command, and a command that stops early loses little."""

import errno
import json
import re
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from planner import NoPlanError, load_case, load_plan, plan_case, progress, save_plan
from planner.files import replacing
from planner.methods import fleet_search, outer_loop
from planner.model.islanding import set_responses
from tests.making import BATTERY, DIESEL, PV, SMALL_BUS, SUN, candidate, write_case
from validation import Workers, run_case, verify_plan
from validation.cli.best_so_far import keeping_best_plan
from validation.prove import run
from validation.verify import unverified


@pytest.fixture
def stop_clock(monkeypatch):
    """Time stands still until a given function is called, and then the limit has passed."""
    now_s = [0.0]
    for module in (progress, unverified):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now_s[0]))

    def at(owner, name, when=lambda *_: True):
        function = getattr(owner, name)

        def late(*arguments, **options):
            now_s[0] += 1e4 * when(*arguments)
            return function(*arguments, **options)

        monkeypatch.setattr(owner, name, late)

    return at


def month(folder):
    load_kw = np.tile(80 + 30 * SUN, 30) * np.random.default_rng(0).uniform(0.8, 1.2, 720)
    series = {"load": load_kw.round(1), "sun": np.tile(SUN, 30)}
    units = [DIESEL, candidate(BATTERY, 9e3)]
    return write_case(folder, series, units=units, profiles={"representative_days": 3})


def test_time_that_runs_out_among_the_sets_leaves_the_first_plan(tmp_path, stop_clock):
    units = [DIESEL, candidate(BATTERY, 9e3, max_count=9), candidate(PV, 5e5, max_count=9)]
    case = load_case(write_case(tmp_path, units=units))
    optimum = plan_case(case).costs.total
    stop_clock(set_responses, "_exact", lambda _, shares: len(shares) > 20)
    plan = plan_case(case, time_limit_s=100)
    assert (plan.status, len(plan.built)) == ("time_limit", 18)
    assert plan.costs.total * (1 - plan.gap) <= optimum
    assert verify_plan(plan).secure


def test_a_generous_limit_changes_no_plan():
    case = load_case(SMALL_BUS)
    plans = [plan_case(case, time_limit_s=limit_s) for limit_s in (None, 1e4)]
    assert [plan.status for plan in plans] == ["optimal"] * 2
    assert plans[0].costs == plans[1].costs


def test_a_year_that_there_was_no_time_for_is_not_proven(cli, tmp_path, stop_clock):
    stop_clock(outer_loop, "operate_year")
    ran = cli("run", month(tmp_path / "case"), "--time-limit", 100, "--workers", 1, "--out", "out")
    saved = json.loads(Path("out/plan.json").read_text())
    assert (ran.code, saved["status"], len(saved["left_undone"])) == (1, "time_limit", 2)
    assert "no time for running the fleet through every real day, or for the comparison" in ran.out
    for said in (ran, cli("verify", "out")):
        assert said.out.splitlines()[-1].startswith("Not proven: the time limit left no time")


def test_hours_that_there_was_no_time_to_verify_are_not_proven(tmp_path, stop_clock):
    stop_clock(run, "verify_plan")
    found = run_case(
        load_case(month(tmp_path)), time_limit_s=100, workers=Workers(1), baselines=False
    )
    assert (found.secure, found.hours) == (False, 720)
    assert 0 < found.unverified.sum() == found.failing.sum() <= 720 - unverified.BLOCK


def test_a_limit_too_short_for_any_plan_says_so():
    with pytest.raises(NoPlanError, match="Raise --time-limit"):
        plan_case(load_case(SMALL_BUS), time_limit_s=1e-9)


def kept_plan(ran):
    return load_plan(re.search(r"is kept in (\S+)\. Next", ran.err)[1])


@pytest.mark.parametrize(("owner", "step"), [(fleet_search.Tree, "finish"), (run, "verify_plan")])
def test_an_interrupt_keeps_the_best_plan_so_far(cli, monkeypatch, owner, step):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(owner, step, interrupt)
    ran = cli("run", SMALL_BUS, "--out", "out")
    assert (ran.code, Path("out").exists()) == (130, False)
    assert "out-best-so-far" in ran.err
    assert verify_plan(kept_plan(ran)).secure


def test_only_a_plan_that_this_run_has_not_saved_is_kept(planned, tmp_path):
    plan, folder = planned(SMALL_BUS, "base"), tmp_path / "out"
    for saves in (True, False):
        with suppress(KeyboardInterrupt), keeping_best_plan(folder) as keep:
            keep(plan)
            if saves:
                save_plan(plan, folder)
            raise KeyboardInterrupt
        assert (tmp_path / "out-best-so-far").exists() != saves


def test_a_full_disk_takes_neither_the_verdict_nor_the_plan(cli, monkeypatch, tmp_path):
    (elsewhere := tmp_path / "other-disk").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(elsewhere))
    stage = replacing.Replacement._stage

    def full(self, name, content):
        if elsewhere not in self._folder.parents:
            raise OSError(errno.ENOSPC, "No space left on device")
        return stage(self, name, content)

    monkeypatch.setattr(replacing.Replacement, "_stage", full)
    ran = cli("run", SMALL_BUS, "--out", "out")
    assert (ran.code, "No space left" in ran.err) == (2, True)
    assert ran.out.splitlines()[-1].startswith("Secure: 24 of 24")
    assert verify_plan(kept_plan(ran)).secure
