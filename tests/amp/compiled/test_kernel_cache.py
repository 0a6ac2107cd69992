"""Compiled code is kept on disk, and never outlives the source that it was compiled from."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

KERNEL = """
from amp.compiled.kernel_cache import kernel
from amp.compiled.simd import FIRST
from numerics.progress import SECOND

@kernel
def total():
    return FIRST + SECOND
"""


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_a_file_that_it_imports_changes(tmp_path):
    for package in ("amp", "numerics", "symbolic"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.nb?"))
    (tmp_path / "amp/compiled/example.py").write_text(KERNEL)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}

    def add(name, line):
        with open(tmp_path / name, "a") as source:
            source.write(f"{line}\n")

    def total_and_whether_cached():
        command = [sys.executable, "-c", "from amp.compiled.example import total; print(total())"]
        printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        return int(printed.split()[-1]), "data loaded" in printed

    add("amp/compiled/simd.py", "FIRST = 1"), add("numerics/progress.py", "SECOND = 10")
    assert [total_and_whether_cached() for _ in range(2)] == [(11, False), (11, True)]
    add("amp/compiled/simd.py", "FIRST = 2")
    assert total_and_whether_cached() == (12, False)
    add("numerics/progress.py", "SECOND = 20")
    assert total_and_whether_cached() == (22, False)
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 1
