import os
import subprocess
import sys

import pytest

from irlrs.kernels import jit

# The module is run from its file, which spares each process the import of the whole package.
PROGRAM = """
import runpy, sys
import numpy as np

@runpy.run_path(sys.argv[1])["jit"]
def first(values):
    return values[0] * {factor}

print(*(int(first(np.full(1, 7, dtype))) for dtype in sys.argv[2:]), sum(first.stats.cache_hits.values()))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "kernel.py").write_text(PROGRAM.format(factor=2))
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}

    def start(*dtypes, **variables):
        command = [sys.executable, str(tmp_path / "kernel.py"), jit.__file__, *dtypes]
        return subprocess.Popen(command, env=environment | variables, stdout=subprocess.PIPE, text=True)

    return start


def output(process):
    text, _ = process.communicate(timeout=120)
    assert process.returncode == 0
    return text.split()


def test_the_cache_outlasts_a_crowded_cold_start_damage_and_an_edit(start, tmp_path):
    dtypes = ["f8", "f4", "i2"]
    for process in [start(*dtypes[shift:], *dtypes[:shift]) for shift in range(3)]:
        assert output(process)[:3] == ["14"] * 3
    damaged, *whole = sorted((tmp_path / "__pycache__").iterdir())
    assert len(whole) == 2
    damaged.write_bytes(damaged.read_bytes()[:-100])
    assert output(start(*dtypes)) == ["14", "14", "14", "2"]
    (tmp_path / "kernel.py").write_text(PROGRAM.format(factor=3))
    assert output(start("f8")) == ["21", "0"]


def test_kernels_run_where_no_folder_is_writable(start, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("a file, so that not even root can make a folder here")
    assert output(start("f8", HOME=str(blocked), XDG_CACHE_HOME=str(blocked))) == ["14", "0"]


def test_a_cache_that_breaks_later_costs_only_the_saving(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    double = jit.jit(lambda value: 2 * value)
    (folder,) = tmp_path.iterdir()
    folder.rmdir()
    folder.write_text("no longer a folder")
    assert double(4) == 8
