"""Kriging in three dimensions."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from numpy.testing import assert_allclose

import xkrige as xk
from tests import reference
from tests.helpers import CRS, E, coordinates, flat, points, simulate
from tests.pytest_helpers import both_solvers


class TestThreeDimensions:
    @pytest.fixture
    def cores(self):
        i = np.arange(1, 41)
        return points(np.column_stack([i * 37 % 101, i * 53 % 103]), z=i * 29 % 41 / 2, v=np.sin(i))

    @pytest.mark.parametrize(
        ("angles", "neighbors", "estimate", "variance"),
        [
            (
                (30, 20, 0.5, 0.2),
                "all",
                [0.07312185899455, 1.091937756414, 0.2647755944666],
                [0.5477937209562, 0.3854367853471, 0.4758151271797],
            ),
            (
                (30, 20, 0.5, 0.2),
                12,
                [-0.0001124070013457, 0.8202510326102, 0.2342013265351],
                [0.6111056451166, 0.4071197108719, 0.5169388708763],
            ),
            (
                (120, -30, 0.3, 0.6),
                12,
                [0.1872862406025, 0.5883313757303, 0.5617445095814],
                [0.4858563629699, 0.4844605944512, 0.4058404382753],
            ),
        ],
    )
    def test_dip_and_azimuth_equal_gstats(self, cores, angles, neighbors, estimate, variance):
        """gstat 2.1, with anis=c(azimuth, dip, 0, ratio, vertical_ratio)."""
        shape = dict(zip(["azimuth", "dip", "ratio", "vertical_ratio"], angles, strict=True))
        model, at = (
            xk.Spherical(1, range=90, **shape) + xk.Nugget(0.05),
            points([(20, 30), (55, 50), (80, 75)], z=[4, 10, 15]),
        )
        result = xk.predict(cores, "v", at, model=model, z="z", drift="linear", neighbors=neighbors)
        assert_allclose(result.to_dataarray(), [estimate, variance], atol=1e-10)

    @both_solvers
    def test_a_voxel_is_the_mean_of_its_points(self, cores, neighbors):
        grid = xk.grid((40, 40, 48, 46), (8, 6), crs=CRS).expand_dims(z=[9.0, 13.0])
        options = {
            "model": xk.Exponential(1, scale=30, vertical_ratio=0.4),
            "z": "z",
            "neighbors": neighbors,
        }
        voxel = xk.predict(cores[:30], "v", grid, support="cell", extras=["total"], **options).isel(
            z=0
        )
        nodes = (np.indices((12, 12, 12)).reshape(3, -1).T + 0.5) / 12 * (8, 6, 4) + (40, 40, 7)
        xyz, model = np.column_stack([coordinates(cores), cores.z])[:30], options["model"]
        K, k0, k00 = (
            reference.covariance(model, a, b) for a, b in ((xyz, xyz), (xyz, nodes), (nodes, nodes))
        )
        expected = reference.solve(K, np.ones((30, 1)), k0.mean(axis=1), [1], k00.mean())
        assert_allclose(voxel.total, 192 * expected.weights @ cores.v[:30], rtol=2e-3)
        assert_allclose(voxel.variance, expected.variance, rtol=5e-3)

    def test_time_as_the_third_axis_and_a_band_for_each_level(self, cores, grid, tmp_path):
        start, days = pd.Timestamp("2021-03-01"), np.array([2, 9])
        dated = cores.assign(when=start + pd.to_timedelta(cores.z, "D"))
        at = grid.expand_dims(when=start + pd.to_timedelta(days, "D"))
        result = xk.predict(
            dated, "v", at, model=E, z="when", z_scale=("12h", 1.5), drift="linear", neighbors=16
        )
        plain = xk.predict(
            cores.assign(z=3 * cores.z),
            "v",
            grid.expand_dims(z=3.0 * days),
            model=E,
            z="z",
            drift="linear",
            neighbors=16,
        )
        assert_allclose(flat(result.estimate), flat(plain.estimate), atol=1e-9)
        with rasterio.open(result.krige.to_geotiff(tmp_path / "v.tif")) as file:
            assert file.descriptions[:2] == ("estimate 2021-03-03", "estimate 2021-03-10")
        with pytest.raises(xk.InputError, match="z_scale"):
            xk.predict(dated, "v", at, model=E, z="when")

    def test_an_origin_in_time(self, cores):
        start = pd.Timestamp("2021-03-01")
        dated = cores.assign(when=start + pd.to_timedelta(cores.z, "D"), v=cores.z)
        options = {"z": "when", "z_scale": ("1D", 3), "drift": "linear", "extras": ["drift"]}
        result = xk.predict(dated, "v", dated, model=E, origin=(0, 0, start), **options)
        assert_allclose(result.drift, cores.z, atol=1e-8)

    def test_the_vertical_range_is_fitted(self):
        xyz = np.random.default_rng(0).uniform(0, (100, 100, 10), (400, 3))
        data = points(
            xyz[:, :2],
            z=xyz[:, 2],
            v=simulate(xk.Exponential(1, scale=30, vertical_ratio=0.05), xyz)[0],
        )
        structure = xk.fit(data, "v", z="z", model="exponential").model.structures[-1]
        assert structure.vertical_ratio == pytest.approx(0.05, rel=0.3)
