"""Kriging from samples in partitions: when they may stay apart, and the plan if they do."""

from dataclasses import replace

import xarray as xr

from xkrige.errors import warn
from xkrige.fitting.plan import Plan, make_plan
from xkrige.geo.grid import Grid, as_dataset
from xkrige.inputs.entries import Dropped
from xkrige.inputs.lazy_table import MOST_GATHERED, LazyTable
from xkrige.inputs.options import Options
from xkrige.inputs.partition_rows import PartitionReader
from xkrige.inputs.raster_cells import as_samples
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.subsamples import Survey
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.inputs.targets import read_targets
from xkrige.kriging.problem import Data, Group, KrigingSpec
from xkrige.kriging.solvers.unique import MAX_SAMPLES
from xkrige.model.search import Search
from xkrige.model.structures import Model
from xkrige.model.transforms import LEARNT
from xkrige.parallel.partition import Partitioned

#: What takes the place of a blend, whose far levels need all the samples. It has no seams either.
_SEAMLESS = Search(32, smooth=True)


def samples_to_fit(data: object, value: object, options: Options) -> tuple[object, object, Options]:
    """Return what a model is fitted to: `data`, or a subsample of a table too large to gather."""
    data, value, options = as_samples(data, value, options)
    table = LazyTable.of(data, value, options)
    if table is None or table.rows <= MOST_GATHERED or options.classes:
        return data, value, options
    options = _for_partitions(table, options)
    return Survey.of(table, value, options, None).subsample_to_fit(), value, options


def plan_call(
    ds: xr.Dataset | None, data: object, value: object, at: object, options: Options
) -> tuple[TargetInputs, Plan, Partitioned | None]:
    """Return a call's targets and plan, and its samples if they stay in partitions."""
    data, value, options = as_samples(data, value, options)
    table = LazyTable.of(data, value, options)
    if table is None or _is_gathered(table, options):
        target_inputs = TargetInputs.read(data, value, at, options, ds)
        return target_inputs, make_plan(target_inputs.sample_inputs, target_inputs), None

    options = _for_partitions(table, options)
    crs = None if ds is None or ds is at else Grid.of(ds).crs
    crs = crs or read_targets(at, options).crs
    survey = Survey.of(table, value, options, crs)
    is_open = not isinstance(options.model, Model) or options.drift == "auto"
    needs_fit = is_open or (options.transform in LEARNT and options.learnt is None)
    subsample = survey.subsample_to_fit() if needs_fit else survey.subsample()
    target_inputs = TargetInputs.read(subsample, value, at, options, ds)
    read = target_inputs.sample_inputs
    reader = PartitionReader(
        table.placement, value, read.options, read.space, read.table.stack, read.rasters
    )
    table.summarised(reader.dropped, Dropped.plus).warn(gaps_expected=False)
    plan = make_plan(read, target_inputs)

    # Steps that are alike in a subsample need not be so in full, and reach is best known evenly.
    even = read
    if needs_fit:
        even = SampleInputs.read(
            survey.subsample(), value, read.options, read.space.crs, _grid(at) if ds is None else ds
        )
    groups = [
        Group([step], _places(even, plan, step), _spec_of_column(group, column))
        for group in plan.groups
        for column, step in enumerate(group.steps)
    ]
    thinning = table.rows / len(survey.even)
    partitioned = Partitioned(table.partitions, reader, table.rows, thinning)
    return target_inputs, plan._replace(groups=groups), partitioned


def _grid(at: object) -> xr.Dataset | None:
    return as_dataset(at) if isinstance(at, xr.Dataset | xr.DataArray) else None


def _places(even: SampleInputs, plan: Plan, step: int) -> Data:
    """Return a step's samples in the even subsample, or in the fitted one if that has none."""
    same_steps = even.table.stack.shape == plan.sample_inputs.table.stack.shape
    source = even if same_steps and even.table.counts()[step] else plan.sample_inputs
    return source.table.together([step])


def _spec_of_column(group: Group, column: int) -> KrigingSpec:
    return replace(group.spec, class_variances=group.spec.class_variances[column : column + 1])


def _is_gathered(table: LazyTable, options: Options) -> bool:
    """Return whether to read the table into memory: if it is tiny, or small and needed whole."""
    if table.rows <= MAX_SAMPLES:
        return True
    is_fitted = not isinstance(options.model, Model)
    is_chosen = options.neighbors is None or options.drift == "auto" or options.transform in LEARNT
    return table.rows <= MOST_GATHERED and bool(is_fitted or is_chosen or _needs_all(options))


def _needs_all(options: Options) -> list[str]:
    """Return the options of a call that go by samples at any distance."""
    search = options.neighbors if isinstance(options.neighbors, Search) else Search()
    needs = {
        'neighbors="all"': options.neighbors == "all",
        "A blend": search.blend,
        "A search by sectors without a radius": search.sectors > 1 and search.radius is None,
        "local_variance": options.local_variance,
        f"outliers={options.outliers!r}": options.outliers != "keep",
        "censored": options.censored,
        "gradients": options.gradients is not None,
        "barriers": options.barriers is not None,
        "contours": options.contours,
    }
    return [name for name, is_on in needs.items() if is_on]


def _for_partitions(table: LazyTable, options: Options) -> Options:
    """Return options that a tile can serve from the samples near it, or refuse them."""
    if options.local_variance and "local_variance" in options.remembered:
        warn("The Fit's local variance needs all the samples in one place, so it is left off.")
        options = replace(options, local_variance=False)
    is_remembered = "neighbors" in options.remembered
    if options.neighbors is None or (is_remembered and getattr(options.neighbors, "blend", False)):
        options = replace(options, neighbors=_SEAMLESS)
    for name in _needs_all(options):
        table.check_size(name, "Leave it out, or give data.compute() if they fit in memory.")
    return replace(options, local_variance=False)
