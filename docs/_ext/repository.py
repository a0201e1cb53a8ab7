"""Make a site from pages and scripts that are written to be used in the repository."""

import inspect
import re
import shutil
import warnings
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.config import Config

import xkrige

DOCS = Path(__file__).parent.parent
EXAMPLES = DOCS.parent / "examples"

#: For links that leave the folder of the docs, the pages that stand for their targets.
LINKS = {
    r"\.\./examples/(\w+)\.py": r"gallery/\1.rst",
    r"\.\./examples/?": "gallery/index.rst",
    r"\.\./CONTRIBUTING\.md(#[\w-]+)?": r"contributing.md\1",
}
#: The gallery's order, from the simplest. Any other example comes after these.
ORDER = """
    first_map meuse cross_validation covariate colorado rain exceedance simulation classes blocks
    outliers anisotropy barriers contours gaps hillshade globe section next_sites convergence
""".split()  # noqa: SIM905


class ExampleOrder:
    """The key by which Sphinx-Gallery sorts the examples."""

    def __init__(self, folder: str) -> None:
        pass

    def __call__(self, script: str) -> tuple[int, str]:
        name = Path(script).stem
        return ORDER.index(name) if name in ORDER else len(ORDER), name


def shorten_warnings(gallery_conf: dict[str, object], script: str | None) -> None:
    """Show an example's warnings without the paths of the machine that built the site."""
    warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\n"


def stage_examples(app: Sphinx, config: Config) -> None:
    """Copy the examples to a folder that has their data where the repository's root has.

    Sphinx-Gallery runs a script in its own folder, but ours are written to run from the root.
    """
    stage = DOCS / config.sphinx_gallery_conf["examples_dirs"]
    shutil.rmtree(stage, ignore_errors=True)
    shutil.copytree(EXAMPLES, stage, ignore=shutil.ignore_patterns("data", "__pycache__"))
    shutil.copytree(EXAMPLES / "data", stage / "examples" / "data")


def adapt_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Point a page's links at the site, and complete the index and the reference."""
    for target, page in LINKS.items():
        source[0] = re.sub(rf"\]\({target}\)", f"]({page})", source[0])
    if name == "index":
        source[0] += tables_of_contents(source[0])
    if name == "api":
        source[0] += public_names()


def tables_of_contents(index: str) -> str:
    """Return a table for each section's list of pages, and one for the pages that none lists."""
    sections = {
        section.partition("\n")[0]: re.findall(r"(?m)^- \[.*?\]\(([\w/-]+)\.\w+\)", section)
        for section in index.split("\n## ")[1:]
    }
    listed = {"index"}.union(*sections.values())
    sections["More"] = sorted({page.stem for page in DOCS.glob("*.md")} - listed)
    return "".join(
        "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```\n"])
        for caption, pages in sections.items()
        if pages
    )


def public_names() -> str:
    """Return the reference's sections, with an entry for each function and class of `__all__`."""
    sections = dict.fromkeys(["Functions", "Classes", "Errors and warnings"], "")
    for name in xkrige.__all__:
        member = getattr(xkrige, name)
        if not inspect.isclass(member):
            sections["Functions"] += f".. autofunction:: {name}\n\n" if callable(member) else ""
        elif issubclass(member, Exception):
            sections["Errors and warnings"] += (
                f".. autoexception:: {name}\n   :show-inheritance:\n\n"
            )
        else:
            signature = "()" if member is xkrige.Fit else ""  # users do not make one themselves
            sections["Classes"] += f".. autoclass:: {name}{signature}\n   :members:\n\n"
    return "".join(f"\n{title}\n{'-' * len(title)}\n\n{text}" for title, text in sections.items())


def is_constant(app: Sphinx, kind: str, name: str, *_: object) -> bool | None:
    """Have autodoc skip the constants of classes, which are not for users."""
    return True if name.isupper() else None


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", stage_examples, priority=1)
    app.connect("source-read", adapt_page)
    app.connect("autodoc-skip-member", is_constant)
    return {"parallel_read_safe": True}
