"""When kernels are compiled again, and what compiling leaves behind in the process."""

import gc
import shutil
from pathlib import Path

import numba
import pytest

import xkrige as xk
from xkrige.kernels.jit import entry, source_digest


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
