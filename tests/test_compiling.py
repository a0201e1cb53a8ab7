"""When kernels are compiled again, and what compiling leaves behind in the process."""

import gc
import shutil
from pathlib import Path

import numba
import pytest

import xkrige as xk
from xkrige.engine.jit import entry, source_digest


def test_garbage_collection_resumes_after_compiling():
    @entry
    def twice(x):
        return 2 * x

    assert twice(2) == 4 and gc.isenabled()
    with pytest.raises(numba.TypingError):
        twice(None)
    assert gc.isenabled()


@pytest.mark.parametrize("edited", ["engine/solve/system.py", "engine/status.py", "model/drift.py"])
def test_an_edit_of_a_nested_kernel_or_a_constant_changes_the_digest(edited, tmp_path):
    package = tmp_path / "xkrige"
    shutil.copytree(Path(xk.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / edited).parent.mkdir(exist_ok=True)
    (package / edited).touch()
    before = source_digest(package / "engine")
    with (package / edited).open("a") as file:
        file.write("EDITED = True\n")
    assert source_digest(package / "engine") != before
