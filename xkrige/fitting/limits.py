"""Detection limits in a call: stand-ins for the censored samples, under one model after another."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from xkrige.fitting.estimation import plain_model, pooled_parts
from xkrige.geo.shapes import Discretisation
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.kriging.censored import first_guess, propagate
from xkrige.model.structures import Model
from xkrige.parallel.stream import local_threads

#: How many times a plain model and the stand-ins are fitted to each other, before the real fit.
_ALTERNATIONS = 4
#: The most rounds of propagation in each of those, and for the map.
_FEW_ROUNDS, _MOST_ROUNDS = 4, 20


def with_guessed_stand_ins(sample_inputs: SampleInputs) -> SampleInputs:
    """Return samples whose stand-ins are a first guess, which needs no model."""
    table = sample_inputs.table
    if table.censoring is None:
        return sample_inputs
    values, noise = table.data.values.copy(), table.data.noise.copy()
    for run in map(table.run, np.flatnonzero(table.counts()).tolist()):
        guess = first_guess(table.data.take(run), table.censoring.take(run))
        values[run], noise[run] = guess.values, guess.noise
    data = replace(table.data, values=values, noise=noise)
    return replace(sample_inputs, table=replace(table, data=data))


def with_stand_ins_to_fit(sample_inputs: SampleInputs, pools: Sequence[list[int]]) -> SampleInputs:
    """Return samples whose stand-ins suit the plain model that is fitted to them."""
    if sample_inputs.table.censoring is None:
        return sample_inputs
    for _ in range(_ALTERNATIONS):
        models: dict[int, Model] = {}
        for pool in pools:
            parts = [part.first_variable() for part in pooled_parts(sample_inputs, pool)]
            if model := plain_model(sample_inputs.alone(), parts):
                models |= dict.fromkeys(pool, model)
        sample_inputs = _propagated(sample_inputs, models, _FEW_ROUNDS)
    return sample_inputs


def with_stand_ins(sample_inputs: SampleInputs, models: Mapping[int, Model]) -> SampleInputs:
    """Return samples with the stand-ins of each step's model, however that model was found."""
    return _propagated(with_guessed_stand_ins(sample_inputs), models, _MOST_ROUNDS)


def _propagated(
    sample_inputs: SampleInputs, models: Mapping[int, Model], rounds: int
) -> SampleInputs:
    table = sample_inputs.table
    censoring = table.censoring
    if censoring is None:
        return sample_inputs
    coarse = table.discretised(Discretisation(refine=0.3))
    values, noise = table.data.values.copy(), table.data.noise.copy()
    expected = censoring.expected.copy()
    for step, model in models.items():
        data = coarse.together([step])
        index = table.starts[step] + np.arange(len(data))[data.primary]
        spec = sample_inputs.alone().spec(model)
        found, expected[index] = propagate(
            data.first_variable(), censoring.take(index), spec, rounds, local_threads()
        )
        values[index], noise[index] = found.values, found.noise
    data = replace(table.data, values=values, noise=noise)
    table = replace(table, data=data, censoring=censoring._replace(expected=expected))
    return replace(sample_inputs, table=table)


def with_expected_values(sample_inputs: SampleInputs) -> SampleInputs:
    """Return samples with what is expected of the censored ones, for an empirical variogram."""
    table = sample_inputs.table
    if table.censoring is None:
        return sample_inputs
    limits, noise, expected = table.censoring
    data = replace(
        table.data,
        values=np.where(np.isnan(limits), table.data.values[:, 0], expected)[:, None],
        noise=np.where(np.isnan(limits), table.data.noise, noise),
    )
    return replace(sample_inputs, table=replace(table, data=data))
