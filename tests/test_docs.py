"""The Python blocks of the README and the docs run, and so do the examples that write files.

A page's blocks share one namespace. A line ``<!-- not run -->`` just before a block leaves it out.
The examples that only draw are left to `make docs`, which runs them all.
"""

import re
import runpy
import shutil
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
WRITERS = [script for script in EXAMPLES if 'Path("output")' in script.read_text(encoding="utf-8")]
BLOCK = re.compile(
    r"(?P<skip>^ *<!-- not run -->\s*\n)?^(?P<indent> *)```python\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)
#: Real data have outliers, and the examples show the warning.
pytestmark = pytest.mark.filterwarnings("default:.* samples (are outliers|is an outlier)")


def python_blocks(text):
    """Each block to run, after enough blank lines that a traceback gives its line in the page."""
    return [
        "\n" * text.count("\n", 0, block.start("code"))
        + re.sub(f"(?m)^{block['indent']}", "", block["code"])
        for block in BLOCK.finditer(text)
        if not block["skip"]
    ]


@pytest.fixture
def workdir(tmp_path, monkeypatch):
    """A working directory with a copy of the example data, and figures that open no window."""
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    yield tmp_path
    plt.close("all")


def test_only_unmarked_python_blocks_are_found():
    text = (
        "```python\na\n```\n"
        "<!-- not run -->\n```python\nb\n```\n"
        "```sh\nc\n```\n"
        "  ```python\n  d\n  ```\n"
    )
    assert python_blocks(text) == ["\na\n", "\n" * 11 + "d\n"]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page_runs(page, workdir):
    namespace = {"__name__": "__main__"}
    for block in python_blocks(page.read_text(encoding="utf-8")):
        exec(compile(block, str(page), "exec"), namespace)


@pytest.mark.parametrize("script", WRITERS, ids=lambda path: path.name)
def test_example_runs(script, workdir):
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.name)
def test_example_has_a_title_for_the_gallery(script):
    assert re.match(r'"""\n.+\n=+\n\n\S', script.read_text(encoding="utf-8"))
