"""Models and searches as Python source, and back again without running it."""

import ast
import re

import numpy as np

from xkrige.errors import InputError
from xkrige.model.composite import Coregionalization
from xkrige.model.search import Search
from xkrige.model.serial import STRUCTURE_TYPES
from xkrige.model.structures import Model

_TYPES: dict[str, type] = {
    **STRUCTURE_TYPES,
    "Coregionalization": Coregionalization,
    "Search": Search,
}


def from_repr(text: str) -> Model | Search:
    """Return the model or search that has this repr. Only xkrige's own classes are called."""
    try:
        found = _value(ast.parse(text, mode="eval").body)
    except (KeyError, RecursionError, SyntaxError, TypeError, ValueError):
        found = None
    if not isinstance(found, Model | Search):
        raise InputError(f"{text[:200]!r} cannot be rebuilt from its text.")
    return found


def _value(node: ast.expr) -> object:
    match node:
        case ast.BinOp(left, ast.Add(), right):
            first, second = _value(left), _value(right)
            if isinstance(first, Model) and isinstance(second, Model):
                return first + second
        case ast.Call(ast.Name(name), arguments, keywords):
            named = {str(keyword.arg): _value(keyword.value) for keyword in keywords}
            return _TYPES[name](*map(_value, arguments), **named)
        case ast.List(items) | ast.Tuple(items):
            return [_value(item) for item in items]
    return ast.literal_eval(node)


def to_source(value: object) -> str:
    """Return a plain value, model or search as source that follows ``import xkrige as xk``."""
    if isinstance(value, Coregionalization):
        parts = "".join(
            f"\n    ({_qualified(structure)}, {np.array(matrix).tolist()}),"
            for structure, matrix in value.parts
        )
        return f"xk.Coregionalization({list(value.names)}, [{parts}\n])"
    if isinstance(value, Model):
        return "\n+ ".join(map(_qualified, value.structures))
    return f"xk.{value!r}" if isinstance(value, Search) else repr(value)


def _qualified(structure: Model) -> str:
    """Return a structure's repr with ``xk.`` before its class, and before any that it holds."""
    return re.sub(r"\b(?=[A-Z]\w*\()", "xk.", repr(structure))
