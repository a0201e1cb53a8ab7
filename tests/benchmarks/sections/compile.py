"""The first call on a new machine, and the cache that it leaves. Times include the import."""

from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from .. import subject
from ..job import Grid, Job, Structure, make_job, uniform
from ..measure import in_fresh_process
from ..report import Report

OTHER_MODEL = (
    Structure("matern", sill=0.6, scale=5_000.0, nu=1.3, azimuth=30.0, ratio=0.5),
    Structure("spherical", sill=0.4, scale=20_000.0),
)


def run(report: Report) -> None:
    if not report.case("cache"):
        return
    job = make_job(uniform(1_000), Grid(100, 100.0))
    other = replace(job, structures=OTHER_MODEL)
    with TemporaryDirectory() as cache:
        seconds, written = _in_new_process(cache, _krige, job, "linear")
        report.row("first process", seconds, "s", at_most=30)
        report.row("  cache files written", written, at_least=1)
        seconds, written = _in_new_process(cache, _krige, job, "linear")
        report.row("second process", seconds, "s")
        report.row("  cache files written", written, at_most=0)
        seconds, _ = _in_new_process(cache, _warm_up)
        report.row("xkrige warmup, for the other kernels", seconds, "s")
        seconds, written = _in_new_process(cache, _krige, other, "quadratic")
        report.row("another model and drift", seconds, "s")
        report.row("  cache files written", written, at_most=0)


def _in_new_process(
    cache: str, function: Callable[..., None], *arguments: object
) -> tuple[float, int]:
    """The seconds taken, and how many files of the cache were added or changed."""
    before = _files(cache)
    process = in_fresh_process(function, *arguments, env={"NUMBA_CACHE_DIR": cache})
    return process.seconds, len(_files(cache) - before)


def _krige(job: Job, drift: str) -> None:
    subject.prepare(job, drift=drift)()


def _warm_up() -> None:
    from xkrige.cli.warmup import warmup_command

    with redirect_stdout(StringIO()):
        warmup_command.main(["--quiet"], standalone_mode=False)


def _files(folder: str) -> set[tuple[Path, int]]:
    return {(path, path.stat().st_mtime_ns) for path in Path(folder).rglob("*") if path.is_file()}
