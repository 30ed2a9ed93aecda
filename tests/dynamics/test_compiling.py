"""Compiled code is kept between runs, but never once anything that it froze has changed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dynamics

PROBE = """
from dynamics.compiling import compiled_and_cached
from dynamics.metrics import COLLAPSE_DEVIATION

@compiled_and_cached
def frozen():
    return COLLAPSE_DEVIATION
"""
RUN = """
from dynamics.compiling import telling_of_compilation
from dynamics.probe import frozen

said = []
with telling_of_compilation(said.append):
    print(frozen(), len(said))
"""


@pytest.fixture
def package(tmp_path):
    unwanted = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(dynamics.__file__).parent, tmp_path / "dynamics", ignore=unwanted)
    (copy / "probe.py").write_text(PROBE)
    return copy


def run(package, **more):
    """The constant as compiled code has it, and how often a compilation was announced."""
    environment = {key: v for key, v in os.environ.items() if key != "NUMBA_CACHE_DIR"} | more
    command = [sys.executable, "-B", "-c", RUN]
    said = subprocess.check_output(command, cwd=package.parent, env=environment, text=True)
    return tuple(map(float, said.split()))


@pytest.mark.slow
def test_a_constant_of_another_file_renews_the_cache(package):
    assert [run(package), run(package)] == [(0.2, 1), (0.2, 0)]
    with (package / "metrics.py").open("a") as source:
        source.write("COLLAPSE_DEVIATION = 0.3\n")
    assert run(package) == (0.3, 1)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is a convention of Linux")
def test_an_install_that_cannot_be_written_to(package, tmp_path):
    # A file in a folder's place stops even the superuser.
    (blocked := package / "__pycache__").touch()
    assert run(package, XDG_CACHE_HOME=str(blocked)) == (0.2, 1)
    assert [run(package, XDG_CACHE_HOME=str(tmp_path / "own"))[1] for _ in range(2)] == [1, 0]
