"""When kernels are compiled again, and what compiling leaves behind in the process."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import xkrige as xk
from xkrige.kernels.jit import entry, source_digest


def test_a_package_that_cannot_be_written_caches_in_the_home_folder(tmp_path):
    package = shutil.copytree(
        Path(xk.__file__).parent, tmp_path / "xkrige", ignore=lambda *_: ["__pycache__"]
    )
    # No folder can be made where a file is, even by root.
    (package / "kernels" / "search" / "__pycache__").touch()
    code = (
        "from xkrige.kernels.search import tree; tree.lattice_curve((2, 2));"
        "print(sum(tree._fill_keys.stats.cache_hits.values()))"
    )
    env = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
    env |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(tmp_path / "home"))
    runs = (
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env)
        for _ in range(2)
    )
    assert [int(hits) for hits in runs] == [0, 1]


def test_garbage_collection_resumes_after_compiling():
    @entry
    def twice(x):
        return 2 * x

    assert twice(2) == 4 and gc.isenabled()
    with pytest.raises(numba.TypingError):
        twice(None)
    assert gc.isenabled()


@pytest.mark.parametrize("edited", ["kernels/solve/system.py", "model/status.py", "model/drift.py"])
def test_an_edit_of_a_nested_kernel_or_a_constant_changes_the_digest(edited, tmp_path):
    package = tmp_path / "xkrige"
    shutil.copytree(Path(xk.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    before = source_digest(package / "kernels")
    with (package / edited).open("a") as file:
        file.write("EDITED = True\n")
    assert source_digest(package / "kernels") != before
