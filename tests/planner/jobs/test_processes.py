"""What only a real process shows: imports, signals and a cluster."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from planner.interrupts import STOP_SIGNALS
from tests.making import SMALL_FEEDER
from validation import StudySettings, Workers, run_study
from validation.study.sampling import BLOCK

COMMAND = [sys.executable, "-c", "from validation.cli.main import main; main()"]
LONG_STUDY = ["study", "--samples", "2000000", "--workers", "2"]


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["run", "--help"]])
def test_help_imports_no_numerical_library(words):
    command = [COMMAND[0], "-X", "importtime", *COMMAND[1:], *words]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "pandas", "pyomo", "highspy", "matplotlib", "control"}


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize(
    ("words", "cue", "name", "whole_group"),
    [
        (["run", "campus"], "Choosing the fleet", "SIGTERM", False),
        (LONG_STUDY, " done", "SIGINT", True),
        (LONG_STUDY, " done", "SIGTERM", False),
        (LONG_STUDY, " done", "SIGHUP", True),
        (LONG_STUDY, " done", "SIGKILL", False),
    ],
)
def test_a_signal_stops_the_whole_run(tmp_path, words, cue, name, whole_group):
    number = getattr(signal, name)
    with subprocess.Popen(
        [*COMMAND, *words, "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: [signal.signal(each, signal.SIG_DFL) for each in STOP_SIGNALS],
    ) as process:
        try:
            assert any(cue in line for line in process.stderr)
            (os.killpg if whole_group else os.kill)(process.pid, number)
            # The pipe ends only when every worker has gone too.
            rest = process.communicate(timeout=60)[1]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert not (tmp_path / "report.html").exists()
    if name != "SIGKILL":
        kept = len(list(tmp_path.glob(".unfinished/*.part")))
        assert (process.returncode, "Traceback" in rest) == (130, False)
        assert f"Interrupted. {f'{kept} of' if kept else 'Nothing was saved.'}" in rest


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_writes_the_same_file(tmp_path):
    from distributed import Client, LocalCluster

    settings, killed = StudySettings(samples=8 * BLOCK, seed=5, search=False), []
    run_study(settings, out=tmp_path / "local")
    sizes = {"n_workers": 2, "threads_per_worker": 1}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **sizes) as cluster,
        Client(cluster) as client,
    ):
        process_ids = list(client.run(os.getpid).values())

        def kill_one(text):
            if "2 of 8" in text:
                os.kill(process_ids[0], getattr(signal, "SIGKILL", signal.SIGTERM))
                killed.append(text)

        workers = Workers(scheduler=cluster.scheduler_address)
        run_study(settings, out=tmp_path / "dask", workers=workers, progress=kill_one)
    assert (len(process_ids), len(killed)) == (2, 1)
    local, dask = ((tmp_path / name / "study.csv").read_bytes() for name in ("local", "dask"))
    assert local == dask


@pytest.mark.parametrize(
    ("module", "words", "extra"),
    [
        ("pandapower", ["verify", "out", "--ac"], "pandapower"),
        ("andes", ["verify", "out", "--network"], "andes"),
        ("distributed", ["study", "--scheduler", "127.0.0.1:0"], "dask"),
    ],
)
def test_a_missing_extra_gives_its_install_command(cli, monkeypatch, module, words, extra):
    cli("plan", SMALL_FEEDER, "--method", "base", "--out", "out")
    monkeypatch.setitem(sys.modules, module, None)
    ran = cli(*words)
    assert (ran.code, f'pip install ".[{extra}]"' in ran.err) == (2, True)
