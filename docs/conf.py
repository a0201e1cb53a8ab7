"""Sphinx's settings. `make docs` builds the site into ``docs/_build/html``."""

import sys
from pathlib import Path

import xkrige

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "xkrige"
release = xkrige.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx_gallery.gen_gallery",
    "repository",
]
exclude_patterns = ["_build"]

myst_heading_anchors = 4
smartquotes = False  # they would turn the "--" of a flag into a dash

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
maximum_signature_line_length = 1000
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # keeps names that share a description on one line
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "_build/examples",  # see repository.stage_examples
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "repository.ExampleOrder",
    "reset_modules": ("matplotlib", "repository.shorten_warnings"),
    "run_stale_examples": True,  # the library may have changed, though the script has not
    "capture_repr": (),
    "download_all_examples": False,
    "notebook_extensions": (),
    "write_computation_times": False,
    "min_reported_time": 3600,
    "show_signature": False,
}

html_theme = "furo"
html_title = f"xkrige {release}"
html_show_copyright = False
html_copy_source = False
