"""Tiles that hold every class."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import cast

from xkrige.inputs.options import ChunkSize, ChunkSizes
from xkrige.inputs.target_inputs import TargetInputs

#: By default, a tile of a stack holds at most about this many maps of indicators.
_MOST_MAPS = 256


def with_classes_together(target_inputs: TargetInputs) -> TargetInputs:
    """Return the inputs with a single chunk along ``class``, since each probability needs all."""
    sample_inputs = target_inputs.sample_inputs
    stack = sample_inputs.table.stack
    chunks = _by_dimension(sample_inputs.options.chunks, target_inputs.targets.dims)
    chunks["class"] = -1
    if stack.by is not None and not target_inputs.varies_by_step:
        steps = min(stack.labels, _MOST_MAPS) // len(stack.quantities)
        chunks.setdefault(stack.by, max(steps, 1))
    options = replace(sample_inputs.options, chunks=chunks)
    return replace(target_inputs, sample_inputs=replace(sample_inputs, options=options))


def _by_dimension(
    chunks: ChunkSizes | None, dims: tuple[Hashable, ...]
) -> dict[Hashable, ChunkSize]:
    """Return any form of the `chunks` option as a mapping. The layout checks the sizes."""
    if isinstance(chunks, Mapping):
        return dict(chunks)
    if isinstance(chunks, tuple | list) and len(chunks) == len(dims):
        return dict(zip(dims, chunks, strict=True))
    return dict.fromkeys(dims, cast(ChunkSize, chunks))
