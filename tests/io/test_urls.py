"""Output to fsspec's URLs: in memory, and on an S3 server that runs on this machine."""

import json
import os
import uuid

import dask
import fsspec
import geopandas as gpd
import pytest
from click.testing import CliRunner

import xkrige as xk
from tests.helpers import CRS, scattered, shapes
from tests.io.test_resume import classes, contents, counting_tiles, interrupted, small
from xkrige.cli import main


@pytest.fixture(scope="module")
def s3_options():
    """Start moto's server, and return the options that reach it and nothing else."""
    pytest.importorskip("s3fs")
    moto = pytest.importorskip("moto.server")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        patch.delenv("AWS_PROFILE", raising=False)
        patch.setenv("no_proxy", "127.0.0.1")
        server = moto.ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
        server.start()
        yield {
            "key": "dummy",
            "secret": "dummy",
            "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "client_kwargs": {"region_name": "eu-west-1"},
        }
        server.stop()


class Bucket:
    def __init__(self, protocol, options):
        self.options = options
        self.store = fsspec.filesystem(protocol, **options)
        self.url = f"{protocol}://{uuid.uuid4().hex}"
        self.store.mkdir(self.url)

    def write(self, result, **options):
        url = f"{self.url}/map.tif"
        assert result.krige.to_geotiff(url, storage_options=self.options, **options) == url

    def files(self):
        self.store.invalidate_cache()
        paths = self.store.find(self.url)
        return {path.rpartition("/")[2]: self.store.cat_file(path) for path in paths}

    def download(self, folder):
        for name, content in self.files().items():
            (folder / name).write_bytes(content)
        return folder / "map.tif"


@pytest.fixture(params=["memory", "s3"])
def bucket(request, tmp_path_factory):
    """An empty bucket. The test must leave nothing in the folder where files are built."""
    options = request.getfixturevalue("s3_options") if request.param == "s3" else {}
    scratch = tmp_path_factory.mktemp("scratch")
    with dask.config.set({"temporary-directory": str(scratch)}):
        yield Bucket(request.param, options)
    assert not os.listdir(scratch)


@pytest.mark.parametrize("cog", [False, True])
def test_a_file_arrives_with_its_sidecar_and_loses_it_when_replaced(bucket, cog, tmp_path):
    result = classes(tmp_path).isel(x=slice(20))
    bucket.write(result, cog=cog)
    assert set(bucket.files()) == {"map.tif", "map.tif.aux.xml"}
    local = result.krige.to_geotiff(tmp_path / "local.tif", cog=cog)
    assert contents(bucket.download(tmp_path)) == contents(local)
    bucket.write(small(), cog=cog)
    assert set(bucket.files()) == {"map.tif"}


def test_an_interrupted_write_is_absent_and_resumes(bucket, tmp_path):
    with interrupted(after=26):
        bucket.write(small(), resume=True)
    assert not bucket.files()
    with counting_tiles() as rest:
        bucket.write(small(), resume=True)
    assert len(rest) <= 4
    local = small().krige.to_geotiff(tmp_path / "local.tif")
    assert contents(bucket.download(tmp_path)) == contents(local)


@pytest.mark.parametrize("is_replacing", [False, True])
@pytest.mark.parametrize("step", ["put_file", "mv"])
def test_a_failed_upload_leaves_all_as_it_was(bucket, step, is_replacing, monkeypatch):
    if is_replacing:
        bucket.write(small())
    before = bucket.files()
    real = getattr(bucket.store, step)

    def fail_for_the_raster(source, target):
        if source.endswith(".tif") or target.endswith(".tif"):
            if step == "put_file":
                bucket.store.pipe_file(target, b"half")
            raise ConnectionError("lost")
        real(source, target)

    monkeypatch.setattr(bucket.store, step, fail_for_the_raster)
    with pytest.raises(OSError, match="Could not upload.*lost"):
        bucket.write(classes(None).isel(x=slice(10)))
    assert bucket.files() == before


def test_a_missing_bucket_is_refused_before_any_tile(s3_options):
    with counting_tiles() as solved, pytest.raises(xk.InputError, match="its bucket or folder"):
        small().krige.to_geotiff("s3://missing/map.tif", storage_options=s3_options)
    assert not solved


def test_other_names(tmp_path):
    path = tmp_path / "map.tif"
    assert small().krige.to_geotiff(path.as_uri()) == path
    with pytest.raises(xk.InputError, match="Protocol not known") as caught:
        small().krige.to_geotiff("unknown://me:hidden@maps/map.tif")
    assert "hidden" not in str(caught.value)
    with pytest.raises(xk.InputError, match="is a folder"):
        small().krige.to_geotiff("memory://maps/")
    with pytest.raises(xk.InputError, match="are for URLs"):
        small().krige.to_geotiff(path, storage_options={"anon": True})


def test_the_command_writes_rasters_and_vectors(bucket, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = scattered(30)
    data.to_file("samples.gpkg")
    shapes(data.geometry[0].buffer(9)).to_file("blocks.gpkg")
    command = ["map", "samples.gpkg", "v", "--model", "exponential"]
    for name, value in bucket.options.items():
        command += ["--storage-option", f"{name}={json.dumps(value)}"]
    raster = ["--resolution", "10", "--resume", "-o", f"{bucket.url}/map.tif"]
    vector = ["--blocks", "blocks.gpkg", "-o", f"{bucket.url}/means.shp"]
    for output in (raster, vector):
        runs = [CliRunner().invoke(main, command + output + e) for e in ([], [], ["--overwrite"])]
        assert [run.exit_code for run in runs] == [0, 1, 0], [run.output for run in runs]
        assert "Add --overwrite" in runs[1].output
    assert bucket.download(tmp_path).exists()
    assert gpd.read_file("means.shp").crs == CRS
