"""Filling a raster's gaps from its valid cells."""

from collections.abc import Hashable
from dataclasses import replace

import xarray as xr

from xkrige.api.predict import predict_with
from xkrige.api.probability import distribution_of
from xkrige.errors import InputError
from xkrige.geo.grid import as_dataset
from xkrige.geo.placement import spatial_dims
from xkrige.inputs.options import Options
from xkrige.inputs.raster_cells import layer_dim, true_values
from xkrige.inputs.stack import plain_labels
from xkrige.inputs.units import squared, units_of_array
from xkrige.model.structures import Model
from xkrige.model.transforms import transform_from_json


def fill_gaps(
    raster: xr.Dataset | xr.DataArray, value: Hashable | None, options: Options, pooled: bool | None
) -> xr.Dataset:
    """Do the work of `KrigeAccessor.fill_gaps`."""
    spatial = spatial_dims(raster)
    ds = as_dataset(raster)
    on_grid = [name for name, array in ds.items() if set(spatial) <= set(array.dims)]
    if value not in on_grid and (value is not None or len(on_grid) != 1):
        raise InputError(f"value must name the variable to fill, among {on_grid}; got {value!r}.")
    value = on_grid[0] if value is None else value
    known = true_values(ds[value])
    dim = layer_dim(known, options)
    if dim is not None and not known.get_index(dim).is_unique:
        raise InputError(f"The raster repeats a label of {dim!r}. Give each layer its own.")
    by = None if dim == options.z else dim
    if pooled is None:  # bands are different quantities, and steps in time are one
        pooled = by != "band" or isinstance(options.model, Model)
    if not pooled and (by is None or isinstance(options.model, Model)):
        raise InputError(
            "pooled=False fits a model to each layer: it needs several, and no variogram."
        )
    is_gap = known.isnull()
    mask = options.mask
    if mask is None:
        mask = is_gap.any([d for d in known.dims if d not in (*spatial, options.z)])
        mask = mask.rio.write_crs(ds.rio.crs) if ds.rio.crs else mask

    kriged = predict_with(None, ds, value, ds, replace(options, by=by, pooled=pooled, mask=mask))
    if by is not None:
        kriged = kriged.reindex({by: plain_labels(known.get_index(by)).to_numpy()})
    filled = _joined(known, is_gap, kriged)
    if by is not None:
        filled = filled.assign_coords({by: ds[by]}) if by in ds.coords else filled.drop_vars([by])
    if units := units_of_array(ds[value]):
        filled["estimate"].attrs["units"] = units
        filled["variance"].attrs["units"] = squared(units)
    return filled


def _joined(known: xr.DataArray, is_gap: xr.DataArray, kriged: xr.Dataset) -> xr.Dataset:
    """Return the valid cells as they are, with no variance, and the kriged ones between them."""
    variables = {}
    for name, array in kriged.data_vars.items():
        if str(name).endswith("estimate"):
            valid = known.variable if name == "estimate" else _scores(known, kriged)
        else:
            valid = xr.Variable((), array.dtype.type(0))
        joined = xr.where(is_gap.variable, array.variable, valid).transpose(*known.dims)
        variables[name] = xr.Variable(joined.dims, joined.data, array.attrs, array.encoding)
    lone = {dim: known[dim] for dim in known.dims if dim in known.coords and dim not in kriged.dims}
    return xr.Dataset(
        variables, kriged.drop_vars(list(lone), errors="ignore").coords, kriged.attrs
    ).assign_coords(lone)


def _scores(known: xr.DataArray, kriged: xr.Dataset) -> xr.Variable:
    """Return the valid cells on the scale of the result's transform."""
    transform = transform_from_json(str(distribution_of(kriged).values))
    return xr.apply_ufunc(
        transform.forward, known.variable, dask="parallelized", output_dtypes=[float]
    )
