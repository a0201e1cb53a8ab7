"""Writes that are interrupted or killed, and then carry on."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import dask
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import xarray as xr

import xkrige as xk
from tests.helpers import CRS, E, predict, scattered, shapes, soils, with_raster
from xkrige.io.write.journal import Journal
from xkrige.io.write.tiling import BlockWriter
from xkrige.parallel.task import solve_tile

GRID = xk.grid((0, 0, 100, 100), 1, crs=CRS)
#: What `tilt` multiplies by. Dask names a function of a module, and does not look inside.
POWER = [1]


def tilt(x, y):
    return x ** POWER[0]


def amounts(folder):
    """A drift function, a covariate's file, a mask and another CRS."""
    data = scattered(80)
    height = rioxarray.open_rasterio(folder / "height.tif", chunks={"x": 10, "y": 10})
    mask = shapes(data.union_all().envelope.buffer(-3))
    options = {"drift": lambda x, y: y, "covariates": {"height": height}, "mask": mask}
    return predict(data.to_crs(4326), GRID, chunks=10, **options)


def classes(folder):
    return xk.predict_classes(soils(), "soil", GRID, model=E, neighbors=12, chunks=10)


def stack(folder):
    return xk.simulate(scattered(30), "v", GRID, n=9, seed=1, model=E, chunks={"x": 10, "y": 10})


def write_until_killed(describe, folder, cog):
    """Write with two threads, and die by SIGKILL once four fifths of the values are written."""
    add = BlockWriter.add
    written = []

    def add_or_die(self, bands, rows, columns, values):
        add(self, bands, rows, columns, values)
        written.append(values.size)
        if sum(written) >= 0.8 * self._file.count * 100**2:
            os.kill(os.getpid(), signal.SIGKILL)

    BlockWriter.add = add_or_die
    with dask.config.set(num_workers=2):
        describe(Path(folder)).krige.to_geotiff(Path(folder, "out/map.tif"), cog=cog, resume=True)


@contextmanager
def interrupted(after=10):
    """Expect a write to fail once it has written so many blocks."""
    add = BlockWriter.add
    left = list(range(after))

    def add_or_fail(*arguments):
        left.pop()
        add(*arguments)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(IndexError):
        patch.setattr(BlockWriter, "add", add_or_fail)
        yield


@contextmanager
def counting_tiles():
    """Collect the tiles that are solved, one entry for each."""
    calls = []

    def note(frame, event, _):
        if event == "call" and frame.f_code is solve_tile.__code__:
            calls.append(event)

    before = sys.gettrace()
    sys.settrace(note)
    try:
        with dask.config.set(scheduler="synchronous"):
            yield calls
    finally:
        sys.settrace(before)


def contents(path):
    with rasterio.open(path) as file:
        tags = [file.tags(band) for band in (0, *file.indexes)]
        layout = file.crs, file.transform, file.descriptions, file.overviews(1), file.block_shapes
        values = file.read().tobytes()
    sidecar = Path(f"{path}.aux.xml")
    return values, tags, layout, sidecar.exists() and sidecar.read_text()


def small(data=None, at=GRID, **options):
    return predict(scattered(30) if data is None else data, at, **{"chunks": 25, **options})


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGKILL")
@pytest.mark.parametrize(("describe", "cog"), [(amounts, False), (classes, True), (stack, True)])
def test_a_killed_write_resumes_in_another_process(describe, cog, tmp_path):
    height = with_raster(xk.grid((0, 0, 100, 100), 4, crs=CRS), h=lambda x, y: np.sin(x / 9)).h
    height.rio.to_raster(tmp_path / "height.tif")
    out, whole = tmp_path / "out", tmp_path / "whole"
    out.mkdir()
    whole.mkdir()
    call = f"t.write_until_killed(t.{describe.__name__}, {str(tmp_path)!r}, {cog})"
    command = [sys.executable, "-c", f"import {__name__} as t; {call}"]
    assert subprocess.run(command, cwd=Path(__file__).parents[2]).returncode == -signal.SIGKILL
    assert os.listdir(out) == [".map.tif.resume"]

    result = describe(tmp_path)
    with counting_tiles() as rest:
        result.krige.to_geotiff(out / "map.tif", cog=cog, resume=True)
    with counting_tiles() as every:
        result.krige.to_geotiff(whole / "map.tif", cog=cog)
    assert 0 < len(rest) <= 0.3 * len(every)
    assert contents(out / "map.tif") == contents(whole / "map.tif")
    assert sorted(os.listdir(out)) == sorted(os.listdir(whole))


def test_a_journal_cut_or_damaged_at_any_byte_keeps_the_records_before(tmp_path):
    records = [("first", b""), ("second", b"abc"), ("third", b"defg")]
    path = tmp_path / "journal"
    ends = []
    with path.open("a+b") as file:
        for record in records:
            Journal(file).append(*record)
            ends.append(Journal(file).size())
    whole = path.read_bytes()
    for size in range(len(whole)):
        flipped = bytes([whole[size] ^ 255]) + whole[size + 1 :]
        for tail in (b"", bytes(50), flipped):
            torn = whole[:size] + tail
            path.write_bytes(torn)
            kept = [r for r, end in zip(records, ends, strict=True) if torn[:end] == whole[:end]]
            with path.open("a+b") as file:
                journal = Journal(file)
                assert list(journal.records()) == kept
                journal.append("next", b"h")
                assert list(journal.records()) == [*kept, ("next", b"h")]


@pytest.mark.parametrize(
    ("changed", "written", "subject"),
    [
        ({"data": scattered(30, seed=1)}, {}, "its data"),
        ({"model": xk.Exponential(sill=1, scale=11)}, {}, "model"),
        ({"neighbors": 13}, {}, "model"),
        ({"at": GRID.isel(x=slice(50))}, {}, "its grid"),
        ({"chunks": 20}, {}, "its chunks"),
        ({}, {"variables": "estimate"}, "its bands"),
        ({}, {"dtype": "float64"}, "dtype"),
        ({}, {"nodata": -9999}, "nodata"),
        ({}, {"cog": True}, "cog"),
        ({}, {"compress": "lzw"}, "creation options"),
    ],
)
def test_another_call_is_refused_and_spoils_nothing(changed, written, subject, tmp_path):
    path = tmp_path / "map.tif"
    with interrupted():
        small().krige.to_geotiff(path, resume=True)
    with pytest.raises(xk.InputError, match=f"Cannot resume.*{subject}.*map.tif.resume"):
        small(**changed).krige.to_geotiff(path, resume=True, **written)
    with counting_tiles() as rest:
        small().krige.to_geotiff(path, resume=True, num_threads=1)
    assert len(rest) < 16 and os.listdir(tmp_path) == ["map.tif"]


def test_other_values_in_memory_are_refused(tmp_path):
    result = small().compute()
    with interrupted(after=1):
        result.krige.to_geotiff(tmp_path / "map.tif", resume=True)
    result.variance[-1, -1] = 5
    with pytest.raises(xk.InputError, match="its data"):
        result.krige.to_geotiff(tmp_path / "map.tif", resume=True)


def test_a_change_that_no_name_shows_is_refused(tmp_path):
    path = tmp_path / "map.tif"
    with interrupted():
        small(drift=tilt).krige.to_geotiff(path, resume=True)
    POWER[0] = 2
    try:
        with pytest.raises(xk.InputError, match="Cannot resume"):
            small(drift=tilt).krige.to_geotiff(path, resume=True)
    finally:
        POWER[0] = 1
    result = small(drift=tilt)
    result.krige.to_geotiff(path, resume=True)
    assert contents(path) == contents(result.krige.to_geotiff(tmp_path / "whole.tif"))


def test_a_failure_after_the_last_tile_keeps_them_all(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(rasterio.shutil, "copy", lambda *_, **__: 1 / 0)
        small().krige.to_geotiff(tmp_path / "map.tif", cog=True, resume=True)
    with counting_tiles() as rest:
        small().krige.to_geotiff(tmp_path / "map.tif", cog=True, resume=True)
    assert len(rest) == 1


def test_a_failure_before_the_first_tile_leaves_nothing(tmp_path):
    with pytest.raises(xk.InputError, match="does not fit"):
        xr.full_like(small(), 999).krige.to_geotiff(
            tmp_path / "map.tif", dtype="uint8", nodata=0, resume=True
        )
    assert not os.listdir(tmp_path)


def test_a_second_writer_is_refused_or_leaves_the_first_alone(tmp_path, monkeypatch):
    path = tmp_path / "map.tif"
    add = BlockWriter.add

    def add_and_intrude(*arguments):
        monkeypatch.undo()
        with pytest.raises(xk.InputError, match="Another call is writing"):
            small().krige.to_geotiff(path, resume=True)
        small(neighbors=5).krige.to_geotiff(path)
        add(*arguments)

    monkeypatch.setattr(BlockWriter, "add", add_and_intrude)
    small().krige.to_geotiff(path, resume=True)
    assert os.listdir(tmp_path) == ["map.tif"]
    assert contents(path) == contents(small().krige.to_geotiff(tmp_path / "whole.tif"))
