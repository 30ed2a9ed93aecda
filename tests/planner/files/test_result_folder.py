"""A save that fails, is interrupted or is killed, at each step that touches the disk."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from planner import InputError, load_plan, save_plan
from planner.files.result_folder import (
    own_files,
    reading_json,
    require_whole,
    to_csv,
    write_results,
)
from planner.interrupts import saved_so_far
from tests.making import SMALL_BUS

OLD = {"a.json": '{"format": 1, "age": "old"}', "b.csv": "old", "gone/c.svg": "old"}
NEW = {"a.json": '{"format": 1, "age": "new"}', "b.csv": "new", "more/d.svg": "new"}
STEPS = ("replace", "link", "unlink", "fsync", "mkdir", "rmdir")

KILLED_SAVES = f"""
import itertools, os, shutil, signal, sys
from pathlib import Path
from planner.files.result_folder import write_results

for step in itertools.count():
    folder = Path(shutil.copytree(sys.argv[1], f"{{sys.argv[2]}}/{{step}}"))
    if not os.fork():
        calls = itertools.count()
        def fatal(act):
            def call(*args, **keys):
                if next(calls) == step:
                    os.kill(os.getpid(), signal.SIGKILL)
                return act(*args, **keys)
            return call
        for name in {STEPS}:
            setattr(os, name, fatal(getattr(os, name)))
        write_results(folder, {NEW})
        os._exit(0)
    if os.wait()[1] != signal.SIGKILL:
        break
"""


def content(folder):
    paths = (path for path in folder.rglob("*.*") if path.is_file() and path.name != "files.json")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in paths}


def at_step(patch, step, act, names=STEPS):
    """Call `act` before that step. Returns a list that is empty if the save had fewer."""
    calls, reached = itertools.count(), []

    def watched(real):
        def call(*args, **keys):
            if next(calls) == step:
                reached.append(step)
                act()
            return real(*args, **keys)

        return call

    for name in names:
        patch.setattr(os, name, watched(getattr(os, name)))
    return reached


def locked():
    raise PermissionError(13, "Permission denied")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_a_save_killed_at_any_step_is_old_or_new_or_refused(tmp_path):
    write_results(tmp_path / "old", OLD)
    command = [sys.executable, "-c", KILLED_SAVES, tmp_path / "old", tmp_path / "killed"]
    subprocess.run(command, check=True, timeout=120)
    states = []
    for folder in sorted((tmp_path / "killed").iterdir(), key=lambda path: int(path.name)):
        try:
            with reading_json(folder / "a.json") as saved:
                states.append(saved["age"])
            assert content(folder) == {"old": OLD, "new": NEW}[saved["age"]]
        except InputError as refusal:
            states.append("incomplete" if "folder is incomplete" in str(refusal) else refusal)
        write_results(folder, OLD)
        require_whole(folder, OLD | NEW)
        assert (content(folder), list(folder.glob(".staging*"))) == (OLD, [])
    assert [state for state, _ in itertools.groupby(states)] == ["old", "incomplete", "new"]


def test_a_locked_file_at_any_step_leaves_the_old_results(tmp_path, monkeypatch):
    write_results(tmp_path, OLD)
    for step in range(5):  # the manifest, three files, and the manifest again
        with monkeypatch.context() as patch:
            at_step(patch, step, locked, ["replace"])
            with pytest.raises(InputError, match=r"Permission denied.*Nothing in it was changed"):
                write_results(tmp_path, NEW)
        require_whole(tmp_path, OLD | NEW)
        assert (content(tmp_path), own_files(tmp_path)) == (OLD, set(OLD))


def test_an_interrupt_at_any_step_leaves_a_whole_folder_and_says_which(tmp_path, monkeypatch):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    for step in itertools.count():
        write_results(tmp_path, OLD)
        saved_so_far.clear()
        with monkeypatch.context() as patch:
            reached = at_step(patch, step, lambda: signal.raise_signal(signal.SIGINT))
            try:
                write_results(tmp_path, NEW)
                break
            except KeyboardInterrupt:
                require_whole(tmp_path, OLD | NEW)
        assert content(tmp_path) == (NEW if saved_so_far else OLD)
    signal.signal(signal.SIGINT, handler)
    assert (reached, step > 15) == ([], True)


def fail_for_good(patch, name):
    """From the moment that this file is to be replaced, no file can be."""
    real, broken = os.replace, []

    def replace(source, target):
        broken.extend([target] * (Path(target).name == name))
        return locked() if broken else real(source, target)

    patch.setattr(os, "replace", replace)


def test_every_command_refuses_a_half_saved_plan(cli, tmp_path, monkeypatch, planned):
    save_plan(planned(SMALL_BUS, "base"), tmp_path / "out")
    with monkeypatch.context() as patch:
        fail_for_good(patch, "dispatch.csv")
        for name in ("out", "first"):
            with pytest.raises(InputError, match="The folder is incomplete"):
                save_plan(planned(SMALL_BUS, "exact"), tmp_path / name)
            patch.undo()
            fail_for_good(patch, "plan.json")
    for words in itertools.product(("verify", "report"), ("out", "first")):
        ran = cli(*words)
        assert (ran.code, "folder is incomplete" in ran.err) == (2, True)
    save_plan(planned(SMALL_BUS, "exact"), tmp_path / "out")
    assert load_plan(tmp_path / "out").method == "exact"


def test_a_half_saved_verification_spares_the_plan(tmp_path, monkeypatch):
    write_results(tmp_path, OLD)
    with monkeypatch.context() as patch:
        fail_for_good(patch, "d.svg")
        with pytest.raises(InputError, match="incomplete"):
            write_results(tmp_path, {"b.csv": "new", "more/d.svg": "new"}, keep=["a.json"])
    require_whole(tmp_path, ["a.json"])
    for attempt in (
        lambda: require_whole(tmp_path / "more", ["d.svg"]),
        lambda: write_results(tmp_path, {"e.html": ""}, keep=OLD),
    ):
        with pytest.raises(InputError, match="folder is incomplete"):
            attempt()


def test_a_subfolder_keeps_no_verdict_on_the_plan_that_it_held_before(tmp_path):
    inner = {"exact/plan.json": "{}", "exact/files.json": '{"format": 1, "files": ["plan.json"]}'}
    write_results(tmp_path, inner)
    write_results(tmp_path / "exact", {"verification.csv": "old"}, keep=["plan.json"])
    write_results(tmp_path, inner)
    assert content(tmp_path) == {"exact/plan.json": "{}"}


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
def test_saves_at_the_same_time_do_not_mix(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda files: write_results(tmp_path, files), [OLD, NEW] * 6))
    assert content(tmp_path) in (OLD, NEW)


@pytest.mark.parametrize("name", ["files.json", "plan.json", "case.json"])
def test_a_folder_of_a_later_format_is_never_overwritten(cli, tmp_path, planned, name):
    save_plan(planned(SMALL_BUS, "base"), folder := tmp_path / "out")
    (folder / name).write_text(json.dumps(json.loads((folder / name).read_text()) | {"format": 2}))
    before = content(shutil.copytree(folder, tmp_path / "copy"))
    for words in (["plan", SMALL_BUS, "--out", folder], ["report", folder]):
        ran = cli(*words)
        assert (ran.code, "Upgrade Islandproof" in ran.err) == (2, True)
    assert content(folder) == before


def test_csv_is_written_as_pandas_writes_it():
    numbers = [0.0, -0.0, 1e-5, 1e16, 0.1 + 0.2, np.nan, np.inf, 0.0]
    texts = ["", "plain", 'a "b"', "a,b", "two\nlines", None, "plain", " é"]
    mixed = pd.Series([1, 1.0, True, None, np.nan, [1, 2], "x", 0.5], dtype=object)
    columns = {"a,b": numbers, "whole": range(8), "text": texts, "mixed": mixed}
    frame = pd.DataFrame(columns | {"flag": [True, False] * 4})
    assert to_csv(frame) == frame.to_csv(index=False, lineterminator="\n")
