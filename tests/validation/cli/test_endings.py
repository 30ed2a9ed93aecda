"""No crash exits with 0 or 1, and an interrupt says what was saved."""

import signal
import time

import pytest

import planner
from tests.making import SMALL_BUS
from validation.cli import terminal


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (ZeroDivisionError("oops"), 6, "(ZeroDivisionError: oops)"),
        (EOFError("cut short"), 6, "(EOFError: cut short)"),
        (ImportError("broken install"), 6, "broken install"),
        (SystemExit(0), 6, "SystemExit"),
        (SystemExit(1), 6, "SystemExit"),
        (SystemExit(None), 6, "SystemExit"),
        (SystemExit("gave up"), 6, "gave up"),
        (MemoryError(), 6, "Memory ran out"),
        (planner.WorkersLostError("They went."), 5, "They went. Nothing was saved."),
        (BrokenPipeError(32, "Broken pipe"), 141, ""),
        (KeyboardInterrupt(), 130, "Interrupted. Nothing was saved."),
    ],
)
def test_each_failure_has_a_code_that_is_no_verdict(cli, monkeypatch, error, code, words):
    monkeypatch.delenv("ISLANDPROOF_TRACEBACK")
    monkeypatch.setattr(planner, "load_case", raising(error))
    ran = cli("check", SMALL_BUS)
    assert (ran.code, words in ran.err, "Traceback" in ran.err) == (code, True, False)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), ValueError()])
def test_a_stop_after_the_save_says_that_it_was_saved(cli, monkeypatch, error):
    monkeypatch.setattr(terminal, "show_facts", raising(error))
    ran = cli("plan", SMALL_BUS, "--method", "base", "--out", "out")
    assert ran.err.endswith("The new results were saved in full to out.\n")
    assert "untouched" not in ran.err


def test_a_signal_that_lands_in_a_finaliser_still_stops_the_command(cli, monkeypatch):
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def load(*_, **__):
        Unlucky()
        for _ in range(1000):
            time.sleep(0.01)

    monkeypatch.setattr(planner, "load_case", load)
    assert cli("check", SMALL_BUS).code == 130


def test_a_missing_or_unknown_argument_is_bad_input(cli):
    assert [cli(*words).code for words in (["check"], ["simulate", SMALL_BUS], ["chek"])] == [2] * 3
