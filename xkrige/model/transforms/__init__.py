"""Transforms: the scale on which values are kriged, and the way back to the data's units."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict

from xkrige.model.transforms.base import Transform
from xkrige.model.transforms.log import Log
from xkrige.model.transforms.powers import BoxCox, Identity, Sqrt
from xkrige.model.transforms.scores import NormalScore

#: Each kind of transform, by the name that users write as ``transform=`` and a `Fit` stores.
KINDS: dict[str | None, type[Transform]] = {
    kind.name: kind for kind in (Identity, Log, Sqrt, BoxCox, NormalScore)
}
#: What ``transform=`` takes.
NAMES = (*KINDS, "auto")
#: The names whose parameters are learnt from the samples.
LEARNT = ("boxcox", "normal_score", "auto")


def transform_to_json(transform: Transform) -> dict[str, object]:
    """Return a transform as plain values. JSON has no infinity, so open bounds are left out."""
    fields = asdict(transform).items()
    return {"name": transform.name} | {k: v for k, v in fields if v not in (-math.inf, math.inf)}


def transform_from_json(stored: Mapping[str, object] | str) -> Transform:
    """Return the transform of `transform_to_json`, given as that mapping or as its text."""
    fields = json.loads(stored if isinstance(stored, str) else json.dumps(stored))
    kind = KINDS[fields.pop("name")]
    fields |= {name: tuple(value) for name, value in fields.items() if isinstance(value, list)}
    return kind(**fields)


__all__ = ["BoxCox", "Identity", "Log", "NormalScore", "Sqrt", "Transform"]
