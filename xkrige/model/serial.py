"""Models as plain JSON values."""

from collections.abc import Mapping
from typing import Any

from xkrige.errors import InputError
from xkrige.model import structures as family
from xkrige.model.composite import Coregionalization
from xkrige.model.families import Cauchy, Circular, Cubic, HoleEffect, Stable
from xkrige.model.spacetime import ProductSum, Separable
from xkrige.model.spans import Days

#: The structures that can be saved.
_KINDS: list[type[family.Structure]] = [
    family.Nugget,
    *(family.Spherical, family.Exponential, family.Gaussian, family.Matern),
    *(Stable, Cauchy, Cubic, Circular, HoleEffect),
    *(ProductSum, Separable),
    *family.Unbounded.__subclasses__(),
]
STRUCTURE_TYPES = {kind.__name__: kind for kind in _KINDS}


def model_to_json(model: family.Model) -> dict[str, object]:
    """Return a model as JSON values, or raise `InputError` if it holds the user's own code."""
    structures = []
    for structure in model.structures:
        if type(structure) not in STRUCTURE_TYPES.values():
            raise InputError(f"{structure!r} cannot be saved, since loading runs no code.")
        parameters = {name: _plain(value) for name, value in structure._parameters.items()}
        structures.append({"type": type(structure).__name__, **parameters})
    if not isinstance(model, Coregionalization):
        return {"structures": structures}
    matrices = [matrix for _, matrix in model.parts]
    return {"structures": structures, "names": model.names, "matrices": matrices}


def _plain(parameter: object) -> object:
    """Return a structure's parameter as a JSON value."""
    if isinstance(parameter, family.Model):
        return model_to_json(parameter)
    return str(parameter) if isinstance(parameter, Days) else parameter


def model_from_json(stored: Mapping[str, Any]) -> family.Model:
    """Return the model that `model_to_json` stored.

    A damaged one raises `InputError` or one of Python's own errors, for the caller to report.
    """
    structures = []
    for entry in stored["structures"]:
        if entry["type"] not in STRUCTURE_TYPES:
            raise InputError(f"there is no structure {entry['type']!r}")
        parameters = {name: value for name, value in entry.items() if name != "type"}
        for name in parameters.keys() & {"space", "time"}:
            parameters[name] = model_from_json(parameters[name])
        structures.append(STRUCTURE_TYPES[entry["type"]](**parameters))
    if not structures:
        raise InputError("it has no structures")
    if "names" not in stored:
        return family.total(structures)
    return Coregionalization(stored["names"], zip(structures, stored["matrices"], strict=True))
