"""``--report`` with a name that ends in .html."""

import html
import re
import shlex
from pathlib import Path

from tests.cli.test_commands import MEUSE, SPHERICAL


def test_the_page_has_the_command_and_its_warnings(run):
    arguments = [
        "map",
        MEUSE[0],
        "om",  # it has gaps, which get a warning
        *MEUSE[2:],
        *SPHERICAL,
        "--resolution",
        "200",
        "-o",
        "z.tif",
        "--no-local-variance",
    ]
    arguments += ["--report", "z.html"]
    said = run(*arguments, "--scheduler", "synchronous").stderr
    text = html.unescape(Path("z.html").read_text(encoding="utf-8"))
    command = re.search(r'<pre id="command">(.*?)</pre>', text)[1]
    assert shlex.split(command) == ["xkrige", *arguments]
    warnings = re.findall("Warning: (.*)", said)
    assert warnings and all(warning in text for warning in warnings)
    assert "was tried" in text


def test_classes_have_only_a_picture(run):
    result = run("classes", *MEUSE, "-o", "z.tif", "--report", "z.html", status=2)
    assert "ending in .png" in result.stderr
