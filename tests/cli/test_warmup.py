"""``xkrige warmup``, in processes of its own so that no other test has compiled for it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xkrige as xk

PACKAGE = Path(xk.__file__).parent
#: Runs the command, then prints whether each cached function of the package has been compiled.
WARM_UP_AND_LIST = """
import importlib, pkgutil
from numba.core.dispatcher import Dispatcher
import xkrige.kernels
from xkrige.cli.warmup import warmup_command

warmup_command.main(["--quiet"], standalone_mode=False)
for module in pkgutil.walk_packages(xkrige.kernels.__path__, "xkrige.kernels."):
    for name, kernel in vars(importlib.import_module(module.name)).items():
        if isinstance(kernel, Dispatcher) and kernel.targetoptions.get("nogil"):
            print(f"{module.name}.{name}", bool(kernel.signatures))
"""


def python(*arguments, cwd=PACKAGE.parent, env=None):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, check=False)


def test_no_kernel_is_left_uncompiled():
    result = python("-c", WARM_UP_AND_LIST)
    assert (result.returncode, result.stderr) == (0, "")
    said, *lines = result.stdout.splitlines()
    folder = Path(said.removeprefix("The kernels are cached under "))
    assert any(folder.rglob("sweep.sweep*.nbc"))
    compiled = dict(line.split() for line in lines)
    assert "xkrige.kernels.sweep.sweep" in compiled
    assert [name for name, answer in compiled.items() if answer != "True"] == []


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache folder cannot be moved")
def test_it_fails_where_no_cache_can_be_written(tmp_path):
    package = shutil.copytree(PACKAGE, tmp_path / "xkrige", ignore=lambda *_: ["__pycache__"])
    # No folder can be made where a file is, even by root.
    (package / "kernels" / "__pycache__").touch()
    (tmp_path / "home").touch()
    env = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
    env |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    result = python("-m", "xkrige", "warmup", cwd=tmp_path, env=env)
    assert result.returncode == 1
    assert result.stderr.startswith("Error: No cache can be written")
    assert "NUMBA_CACHE_DIR" in result.stderr


def test_it_fails_with_the_jit_off():
    result = python("-m", "xkrige", "warmup", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert result.returncode == 1
    assert result.stderr.startswith("Error: NUMBA_DISABLE_JIT is set")
