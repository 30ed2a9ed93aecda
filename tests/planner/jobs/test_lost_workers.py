"""Workers that die, and clusters that are lost, of another version or behind TLS."""

import os
import shutil
import subprocess
import time
from importlib import metadata

import pytest

from planner import InputError, WorkersLostError
from planner.jobs import cluster, parallel
from planner.jobs.parallel import Workers, in_background, run_jobs, standing_by

pytestmark = pytest.mark.slow
JOBS = {n: n for n in range(6)}
NEGATED = {n: -n for n in JOBS}


def dying_on_job_3(marker=None):
    """Once if it has a file to remember by, and otherwise every time."""

    def work(job):
        if job == 3 and not (marker and marker.exists()):
            if marker:
                marker.touch()
            os.kill(os.getpid(), 9)
        return -job

    return work


def test_a_killed_worker_is_replaced_and_no_answer_is_lost_or_repeated(tmp_path):
    said = []
    answers = list(run_jobs(dying_on_job_3(tmp_path / "died"), JOBS, Workers(2), said.append))
    assert sorted(answers) == sorted(NEGATED.items())
    assert said == ["Trying again, because a worker process was killed or crashed"]


@pytest.mark.parametrize(
    ("workers", "worth_s", "done_here"), [(None, 1e9, 7), (None, 0, 1), (Workers(2), 1e9, 0)]
)
def test_workers_start_when_asked_for_or_when_jobs_prove_long(
    monkeypatch, workers, worth_s, done_here
):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    monkeypatch.setattr(parallel, "_WORTH_WORKERS_S", worth_s)

    def work(job):
        return -job, os.getpid()

    with standing_by(workers, len(JOBS), "math") as ready:
        waiting = in_background(work, 9, ready)
        answers = [*run_jobs(work, JOBS, ready), (9, waiting())]
    assert sorted((key, answer[0]) for key, answer in answers) == [*NEGATED.items(), (9, -9)]
    assert [answer[1] for _, answer in answers].count(os.getpid()) == done_here


def test_a_job_that_always_kills_its_worker_ends_the_run():
    with pytest.raises(WorkersLostError, match=r"after 3 tries.*fewer --workers"):
        list(run_jobs(dying_on_job_3(), {3: 3, 4: 3}, Workers(2)))


@pytest.fixture
def local_cluster(monkeypatch):
    """Starts a scheduler and a worker as threads of this process, on the loopback address."""
    from distributed import LocalCluster

    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 1)
    started = []

    def start(protocol="tcp", **keys):
        sizes = {"n_workers": 1, "threads_per_worker": 1, "processes": False}
        place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": protocol}
        started.append(LocalCluster(**sizes, **place, **keys))
        return started[-1]

    yield start
    for each in started:
        each.close()


def slowly(job):
    time.sleep(0.05)
    return -job


@pytest.mark.parametrize("lost", ["scheduler", "workers"])
def test_a_lost_cluster_ends_the_run_with_a_message(local_cluster, monkeypatch, lost):
    local = local_cluster()
    answers = run_jobs(slowly, JOBS, Workers(scheduler=local.scheduler_address))
    next(answers)
    monkeypatch.setattr(cluster, "PATIENCE_S", 0.5)
    if lost == "scheduler":
        local.close()
    else:
        local.scale(0)
    with pytest.raises(WorkersLostError, match=f"after 3 tries, because .*{lost}"):
        list(answers)


@pytest.mark.parametrize("answers_before", [0, 1])
def test_a_worker_of_another_version_is_refused(local_cluster, monkeypatch, answers_before):
    import threading

    answers = run_jobs(slowly, JOBS, Workers(scheduler=local_cluster().scheduler_address))
    for _ in range(answers_before):
        next(answers)
    real, ours = metadata.version, threading.current_thread()

    def version(name):
        return real(name) if threading.current_thread() is ours else "0.0.9"

    monkeypatch.setattr(metadata, "version", version)
    with pytest.raises(InputError, match=r"has Islandproof 0\.0\.9 .* same version"):
        list(answers)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_works_with_certificates_and_is_refused_without(local_cluster, tmp_path):
    import dask
    from distributed import Security

    cert, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=localhost"
    subprocess.run([*request.split(), "-out", cert, "-keyout", key], check=True)
    files = {"cert": cert, "key": key}
    roles = {f"tls_{role}_{k}": v for role in ("scheduler", "worker") for k, v in files.items()}
    security = Security(tls_ca_file=cert, tls_client_cert=cert, tls_client_key=key, **roles)
    workers = Workers(scheduler=local_cluster("tls", security=security).scheduler_address)
    with pytest.raises(InputError, match=r"TLS needs certificates\. Set DASK_"):
        list(run_jobs(slowly, JOBS, workers))
    settings = {"ca-file": cert, "client.cert": cert, "client.key": key}
    with dask.config.set({f"distributed.comm.tls.{k}": v for k, v in settings.items()}):
        assert dict(run_jobs(slowly, JOBS, workers)) == NEGATED
        missing = {"distributed.comm.tls.ca-file": f"{cert}.gone"}
        with dask.config.set(missing), pytest.raises(InputError, match="No such file"):
            list(run_jobs(slowly, JOBS, workers))
