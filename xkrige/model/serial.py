"""Models as plain JSON values."""

from typing import Any

from xkrige.errors import InputError
from xkrige.model import structures as family
from xkrige.model.composite import Coregionalization

_KINDS: list[Any] = [
    family.Nugget,
    *family.Bounded.__subclasses__(),
    *family.Unbounded.__subclasses__(),
]
_TYPES = {kind.__name__: kind for kind in _KINDS}


def model_to_json(model: family.Model) -> dict[str, Any]:
    structures = []
    for structure in model.structures:
        if type(structure) not in _TYPES.values():
            raise InputError(f"{structure!r} cannot be saved, since loading runs no code.")
        structures.append({"type": type(structure).__name__, **structure._parameters})
    if not isinstance(model, Coregionalization):
        return {"structures": structures}
    return {"structures": structures, "names": model.names, "matrices": [m for _, m in model.parts]}


def model_from_json(stored: Any) -> family.Model:
    structures = []
    for entry in stored["structures"]:
        if entry["type"] not in _TYPES:
            raise InputError(f"there is no structure {entry['type']!r}")
        structures.append(_TYPES[entry["type"]](**{k: v for k, v in entry.items() if k != "type"}))
    if not structures:
        raise InputError("it has no structures")
    if "names" not in stored:
        return family.total(structures)
    return Coregionalization(stored["names"], zip(structures, stored["matrices"], strict=True))
