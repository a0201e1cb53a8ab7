"""Messages on standard error: one line each, in the command's own terms."""

import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from xkrige.errors import InputError, KrigingWarning

_FLAGS = "x|y|crs|layer|missing|decimal|sep|encoding|names|"
_FLAGS += "drift|neighbors|noise|by|transform|model|support|method|block_size"
_OPTION = re.compile(rf"(?<![\w.(])({_FLAGS})=(\[[^\]]*\])?")


def in_flags(message: Any, crs: str = "--to-crs") -> str:
    """A library message on one line, with its options spelt as flags."""

    def flag(found: re.Match[str]) -> str:
        name = crs if found[1] == "crs" else "--" + found[1].replace("_", "-")
        value = (found[2][1:-1] or "none") if found[2] else ""
        follows = not found[2] and re.match(r"""["'\w]""", found.string[found.end() :])
        return f"{name} {value}" if value or follows else name

    text = _OPTION.sub(flag, " ".join(str(message).split()))
    text = text.replace(' extras=["status"] shows which.', " --extra status shows which.")
    text = text.replace("xk.fit(...).plot() shows", "--report shows")
    text = re.sub(r"covariates=\{'(\w+)': raster\}", r"--covariate \1=RASTER", text)
    return re.sub(r"set_crs\(\) for geometries.*", "--crs for a table.", text)


def say(text: str) -> None:
    """Report progress, unless the command is to be quiet."""
    if not click.get_current_context().params.get("quiet"):
        click.echo(text, err=True)


@contextmanager
def speaking(crs: str = "--to-crs") -> Iterator[None]:
    """Show each warning once, and turn bad input into the command's own error."""
    seen: set[str] = set()

    def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if (text := in_flags(message, crs)) not in seen:
            seen.add(text)
            click.echo(f"Warning: {text}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", KrigingWarning)
        for category in (DeprecationWarning, PendingDeprecationWarning):  # meant for programmers
            warnings.simplefilter("ignore", category)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        except InputError as error:
            raise click.ClickException(in_flags(error, crs)) from error


class Commands(click.Group):
    """Every failure ends in one line and a non-zero status."""

    def main(self, args: Sequence[str] | None = None, *rest: Any, **options: Any) -> Any:
        if hasattr(sys.stdout, "reconfigure"):  # a pipe's code page may lack a column's letters
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with speaking():
                options["standalone_mode"] = False
                sys.exit(super().main(args, *rest, **options))
        except click.Abort:
            message, status = "Interrupted.", 130
        except click.ClickException as error:
            message, status = error.format_message(), error.exit_code
        except Exception as error:
            if os.environ.get("XKRIGE_TRACEBACK"):
                raise
            known = isinstance(error, OSError | ImportError)
            message, status = str(error) if known else f"{type(error).__name__}: {error}", 1
        click.echo(f"Error: {' '.join(message.split())}", err=True)
        sys.exit(status)
