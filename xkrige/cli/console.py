"""Messages on standard error: one line each, in the command's own terms."""

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, NoReturn, TextIO

import click

from xkrige.errors import InputError, KrigingWarning

#: The library's keywords that have a flag of the same name.
_KEYWORDS = (
    "x|y|crs|layer|missing|decimal|sep|encoding|names|"
    "drift|neighbors|noise|by|transform|model|support|method|block_size|outliers|"
    "dtype|bounds|censored|categorical|thresholds|barriers"
)
#: Such a keyword with its equals sign, and its value if that is a list.
_OPTION = re.compile(rf"(?<![\w.(])(?P<keyword>{_KEYWORDS})=(?P<list>\[[^\]]*\])?")
#: The key in click's `meta` of the command's name and arguments, as they were typed.
ARGUMENTS = "xkrige.arguments"
#: The warnings that the running command has shown.
_GIVEN: ContextVar[list[str]] = ContextVar("given")
#: The time between attempts to end after SIGTERM.
_INSISTING_SECONDS = 0.2


def in_flags(message: object, crs: str = "--to-crs") -> str:
    """Return a library message on one line, with its keywords spelt as flags.

    `crs` is the flag that the keyword ``crs=`` stands for.
    """

    def flag(found: re.Match[str]) -> str:
        keyword = found["keyword"]
        unlike = {"crs": crs, "thresholds": "--threshold"}
        name = unlike.get(keyword, "--" + keyword.replace("_", "-"))
        if found["list"]:
            items = found["list"][1:-1]
            return f"{name} {items or 'none'}"
        value_follows = re.match(r"""["'\w]""", found.string[found.end() :])
        return f"{name} " if value_follows else name

    text = " ".join(str(message).split()).replace("censored=True to the reader", "--censored")
    text = _OPTION.sub(flag, text)
    text = text.replace(' extras=["status"] shows which.', " --extra status shows which.")
    text = text.replace("xk.fit(...).outliers lists", "'xkrige fit' lists")
    text = text.replace("classes=True", "--classes")
    text = text.replace("xk.predict_classes", "'xkrige classes'")
    text = text.replace("xk.cross_validate_classes", "'xkrige validate'")
    text = text.replace("keep_secondary=False", "--no-keep-secondary")
    text = text.replace("xk.fit(...).plot() shows", "--report shows")
    text = re.sub(r"covariates=\{'(\w+)': raster\}", r"--covariate \1=RASTER", text)
    return re.sub(r"set_crs\(\) for geometries.*", "--crs for a table.", text)


def say(text: str) -> None:
    """Report progress, unless the command is to be quiet."""
    if not click.get_current_context().params.get("quiet"):
        click.echo(text, err=True)


def warnings_given() -> list[str]:
    """Return the warnings that the running command has shown so far."""
    return list(_GIVEN.get([]))


@contextmanager
def speaking(crs: str = "--to-crs") -> Iterator[None]:
    """Show each warning once, and turn bad input into the command's own error."""
    seen = _GIVEN.get([])
    token = _GIVEN.set(seen)

    def show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        text = in_flags(message, crs)
        if text not in seen:
            seen.append(text)
            click.echo(f"Warning: {text}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", KrigingWarning)
        for category in (DeprecationWarning, PendingDeprecationWarning):  # meant for programmers
            warnings.simplefilter("ignore", category)
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            raise click.ClickException(in_flags(error, crs)) from error
        finally:
            _GIVEN.reset(token)


class _Terminated(BaseException):
    """The process was asked to end, as a job's scheduler does when time is up."""


def _is_ending() -> bool:
    """Return whether the running code is clearing up after SIGTERM."""
    error = sys.exception()
    while error is not None and not isinstance(error, _Terminated):
        error = error.__context__
    return error is not None


@contextmanager
def _ending_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into an exception, so that drafts are cleared away as after Ctrl-C.

    Finalisers and some libraries, such as netCDF4, swallow any exception. So an alarm raises it
    again until it gets through.
    """

    def end(number: int, frame: FrameType | None) -> None:
        if not _is_ending():
            earlier.setdefault(signal.SIGALRM, signal.signal(signal.SIGALRM, end))
            signal.setitimer(signal.ITIMER_REAL, _INSISTING_SECONDS, _INSISTING_SECONDS)
            raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = {signal.SIGTERM: signal.signal(signal.SIGTERM, end)}
    try:
        yield
    finally:
        if len(earlier) > 1:  # the alarm was set
            signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in earlier.items():
            signal.signal(number, handler)


class Commands(click.Group):
    """A group of commands whose every failure ends in one line and a non-zero status."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        ctx.meta[ARGUMENTS] = list(args)
        return super().resolve_command(ctx, args)

    def main(self, args: Sequence[str] | None = None, *rest: Any, **options: Any) -> NoReturn:
        if hasattr(sys.stdout, "reconfigure"):  # a pipe's code page may lack a column's letters
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with speaking(), _ending_on_sigterm():
                options["standalone_mode"] = False
                sys.exit(super().main(args, *rest, **options))
        except _Terminated:
            message = "Terminated."
            status = 128 + signal.SIGTERM
        except click.Abort:
            message = "Interrupted."
            status = 130
        except click.ClickException as error:
            message = error.format_message()
            status = error.exit_code
        except Exception as error:
            if os.environ.get("XKRIGE_TRACEBACK"):
                raise
            explains_itself = isinstance(error, OSError | ImportError)
            message = str(error) if explains_itself else f"{type(error).__name__}: {error}"
            status = 1
        click.echo(f"Error: {' '.join(message.split())}", err=True)
        sys.exit(status)
