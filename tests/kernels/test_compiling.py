"""When kernels are compiled again, and what compiling leaves behind in the process."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import xkrige as xk
from xkrige.kernels.jit import entry, source_digest
from xkrige.kernels.linking import SelfContained


def run_python(code, **env):
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[2],
        env=os.environ | env,
        capture_output=True,
        text=True,
        check=True,
    )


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


@pytest.mark.skipif(sys.platform == "win32", reason="needs read-only folders")
@pytest.mark.parametrize("built_in", ["package", "NUMBA_CACHE_DIR"])
def test_a_read_only_cache_is_used(built_in, tmp_path):
    # Root may write to any folder, unless it gives that right up.
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if unprivileged and not shutil.which("setpriv"):
        pytest.skip("as root, a read-only folder needs setpriv")
    image = tmp_path / "image"
    shutil.copytree(Path(xk.__file__).parent, image / "xkrige", ignore=lambda *_: ["__pycache__"])
    env = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
    if built_in != "package":
        env["NUMBA_CACHE_DIR"] = str(image / "cache")

    def hits(home, prefix=(), then=""):
        code = (
            "import numpy; from xkrige.kernels.search import tree; tree.lattice_curve((2, 2));"
            f"print(sum(tree._fill_keys.stats.cache_hits.values())); {then}"
        )
        homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(home))
        command = [*prefix, sys.executable, "-c", code]
        return int(subprocess.check_output(command, cwd=image, env=env | homes))

    assert hits(tmp_path / "builder") == 0
    folders = [image, *(path for path in image.rglob("*") if path.is_dir())]
    try:
        for folder in folders:
            folder.chmod(0o555)
        assert hits(tmp_path / "user", unprivileged) == 1
        # With nowhere to write, a kernel that the cache lacks still compiles.
        assert hits(image / "no home", unprivileged, then="tree.build_tree(numpy.eye(2))") == 1
    finally:
        for folder in folders:
            folder.chmod(0o755)


def test_compiling_is_announced_once_to_a_terminal_and_loading_is_not(tmp_path):
    def said(cache, is_terminal):
        code = (
            f"import sys; sys.stderr.isatty = lambda: {is_terminal};"
            "import numpy; from xkrige.kernels.search import tree; tree.build_tree(numpy.eye(2))"
        )
        return run_python(code, NUMBA_CACHE_DIR=str(tmp_path / cache)).stderr.splitlines()

    [line] = said("first", is_terminal=True)
    assert "xkrige warmup" in line
    assert said("first", is_terminal=True) == []
    assert said("second", is_terminal=False) == []


def test_a_search_and_a_default_map_need_no_moving_solver():
    code = """
import xkrige as xk
from tests.helpers import scattered
from xkrige.kernels import index, sweep
from xkrige.kernels.solve import separate
import numpy

index.Index(numpy.eye(2)).reach(numpy.eye(2), 1)
samples, targets = scattered(60), scattered(5, seed=1)
xk.predict(samples, "v", targets, model=xk.Exponential(sill=1, scale=100)).compute()
print(len(sweep.sweep.signatures), len(separate.solve_separately.signatures))
# The automatic fit looks for outliers with the separate solver.
xk.predict(samples, "v", targets).compute()
print(len(sweep.sweep.signatures))
"""
    assert run_python(code).stdout.split() == ["0", "0", "0"]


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


def test_a_kernel_shares_no_weak_symbol_with_others():
    kernel = numba.njit(pipeline_class=SelfContained)(lambda values: np.sort(values)[0])
    assert kernel(np.array([2.0, 1.0])) == 1
    assert "define linkonce_odr" not in kernel.inspect_llvm(kernel.signatures[0])
