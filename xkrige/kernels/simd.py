"""Sixteen doubles as one value, so that kernels treat sixteen targets in each instruction.

Each operation is given twice. Its Python body says what it means, and runs (with checked indices)
when ``NUMBA_DISABLE_JIT=1``. Its emitter gives the LLVM vector code, which LLVM fits to whatever
registers the processor has. ``+ - * /`` work on lanes, and floats are broadcast. Comparisons give
a mask: an integer with one bit for each lane.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import lower_builtin, models, register_model, type_callable

from xkrige.kernels.jit import inline

LANES = 16
ALL = (1 << LANES) - 1

Lanes: TypeAlias = Any
F = TypeVar("F", bound=Callable[..., Any])

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(_I64, LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
# Adding this to a whole number leaves that number in the low bits of the sum.
_SHIFTER = 1.5 * 2.0**52


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_LANES = _LanesType()


def _broadcast(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.Constant(_DOUBLES, None), value, _I32(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(_I32, LANES), None))


def _lower(function: Any, kinds: str, emit: Callable[..., Any], matched: tuple = ()) -> None:
    """Register `emit(builder, *arguments)`; each argument is (a)rray, (i)nteger or (l)anes."""

    def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = []
        for kind, given, value in zip(kinds, signature.args, values, strict=True):
            if kind == "a":
                value = context.make_array(given)(context, builder, value).data
            elif kind == "i":
                value = context.cast(builder, value, given, types.int64)
            elif given != _LANES:
                value = _broadcast(builder, context.cast(builder, value, given, types.float64))
            arguments.append(value)
        result = emit(builder, *arguments)
        return context.get_dummy_value() if signature.return_type == types.none else result

    lower_builtin(function, *(matched or [types.Any] * len(kinds)))(lowered)


def _declare(function: Any, count: int, result: Callable[..., Any]) -> None:
    typers: dict[int, Any] = {
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        3: lambda a, b, c: result(a, b, c),
    }
    type_callable(function)(lambda context: typers[count])


def _operation(kinds: str, result: Any, emit: Callable[..., Any]) -> Callable[[F], F]:
    def register(function: F) -> F:
        _declare(function, len(kinds), lambda *given: result)
        _lower(function, kinds, emit)
        return function

    return register


def _arithmetic(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=("contract",))

    for function in operators:
        _declare(function, 2, lambda a, b: _LANES if _LANES in (a, b) else None)
        for matched in ((_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)):
            _lower(function, "ll", emit, matched)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


def _intrinsic(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def _each(name: str) -> Callable[..., Any]:
    return lambda builder, a: _intrinsic(builder, f"{name}.v{LANES}f64", a)


def _address(builder: Any, data: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(data, [at]), _DOUBLES.as_pointer())


def _whole(builder: Any, a: Any) -> Any:
    shifter = ir.Constant(_DOUBLES, [_SHIFTER] * LANES)
    shifted = builder.bitcast(builder.fadd(a, shifter), _INTEGERS)
    return builder.sub(shifted, builder.bitcast(shifter, _INTEGERS))


def _emit_store(builder: Any, data: Any, at: Any, a: Any) -> Any:
    # The fence costs nothing. It keeps LLVM from turning "load, choose, store" into a masked
    # store, which is ten times slower on AMD processors.
    return builder.store(
        _each("arithmetic.fence")(builder, a), _address(builder, data, at), align=8
    )


def _emit_gather(builder: Any, data: Any, index: Any) -> Any:
    index, result = _whole(builder, index), ir.Constant(_DOUBLES, None)
    for lane in map(_I32, range(LANES)):
        value = builder.load(builder.gep(data, [builder.extract_element(index, lane)]))
        result = builder.insert_element(result, value, lane)
    return result


def _emit_ldexp(builder: Any, a: Any, n: Any) -> Any:
    shift = builder.shl(_whole(builder, n), ir.Constant(_INTEGERS, [52] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(a, _INTEGERS), shift), _DOUBLES)


def _emit_exponent(builder: Any, a: Any) -> Any:
    biased = builder.lshr(builder.bitcast(a, _INTEGERS), ir.Constant(_INTEGERS, [52] * LANES))
    value = builder.sitofp(builder.trunc(biased, ir.VectorType(_I32, LANES)), _DOUBLES)
    return builder.fsub(value, ir.Constant(_DOUBLES, [1023.0] * LANES))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.zext(
        builder.bitcast(builder.fcmp_ordered(symbol, a, b), ir.IntType(LANES)), _I64
    )


def _pick(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _emit_where(builder: Any, mask: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.bitcast(builder.trunc(mask, ir.IntType(LANES)), _BITS), a, b)


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        width = LANES
        while width := width // 2:
            swap = ir.Constant(ir.VectorType(_I32, LANES), [i ^ width for i in range(LANES)])
            a = combine(builder, a, builder.shuffle_vector(a, a, swap))
        return builder.extract_element(a, _I32(0))

    return emit


def _mask(truth: np.ndarray) -> int:
    return sum(1 << int(lane) for lane in np.flatnonzero(np.broadcast_to(truth, LANES)))


def _window(array: np.ndarray, at: int) -> np.ndarray:
    if not 0 <= at <= array.size - LANES:
        raise IndexError(f"lanes at {at} lie outside an array of {array.size}")
    return array.reshape(-1)[at : at + LANES]


@_operation("ai", _LANES, lambda b, data, at: b.load(_address(b, data, at), align=8))
def load(array: np.ndarray, at: int) -> Lanes:
    """The doubles from flat position `at` on."""
    return _window(array, at).copy()


@_operation("ail", types.none, _emit_store)
def store(array: np.ndarray, at: int, a: Lanes) -> None:
    """Write the lanes from flat position `at` on."""
    _window(array, at)[:] = a


@_operation("l", _LANES, lambda builder, a: a)
def splat(value: float) -> Lanes:
    """One number in every lane."""
    return np.full(LANES, float(value))


@_operation("ai", _LANES, lambda b, data, at: _broadcast(b, b.load(b.gep(data, [at]))))
def spread(array: np.ndarray, at: int) -> Lanes:
    """The double at flat position `at`, in every lane."""
    return np.full(LANES, array.reshape(-1)[at])


@_operation("al", _LANES, _emit_gather)
def gather(array: np.ndarray, index: Lanes) -> Lanes:
    """For each lane, the double at its own flat position, given as a whole float."""
    return array.reshape(-1)[index.astype(np.int64)]


@_operation("l", _LANES, lambda builder, a: builder.fmul(a, a))
def square(a: Lanes) -> Lanes:
    """a², rounded by itself and never fused into a sum, so that equal distances stay equal."""
    return a * a


@_operation("l", _LANES, _each("sqrt"))
def sqrt(a: Lanes) -> Lanes:
    return np.sqrt(a)


@_operation("l", _LANES, _each("fabs"))
def absolute(a: Lanes) -> Lanes:
    return np.abs(a)


@_operation("l", _LANES, _each("floor"))
def floor(a: Lanes) -> Lanes:
    return np.floor(a)


@_operation("ll", _LANES, _emit_ldexp)
def ldexp(a: Lanes, n: Lanes) -> Lanes:
    """a 2ⁿ, for a whole n that keeps the result a normal number."""
    return np.ldexp(a, n.astype(np.int64))


@_operation("l", _LANES, _emit_exponent)
def exponent(a: Lanes) -> Lanes:
    """floor(log₂ a), for a positive normal number."""
    return np.frexp(a)[1] - 1.0


@_operation("ll", _LANES, _pick("<"))
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a < b, a, b)


@_operation("ll", _LANES, _pick(">"))
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, a, b)


@_operation("ll", types.int64, _comparison("<"))
def less(a: Lanes, b: Lanes) -> int:
    return _mask(a < b)


@_operation("ll", types.int64, _comparison("<="))
def at_most(a: Lanes, b: Lanes) -> int:
    return _mask(a <= b)


@_operation("ll", types.int64, _comparison("=="))
def equal(a: Lanes, b: Lanes) -> int:
    return _mask(a == b)


@_operation("ill", _LANES, _emit_where)
def where(mask: int, a: Lanes, b: Lanes) -> Lanes:
    return np.where((mask >> np.arange(LANES)) & 1, a, b)


@_operation("l", types.float64, _reduction(lambda builder, a, b: builder.fadd(a, b)))
def total(a: Lanes) -> float:
    return float(a.sum())


@_operation("l", types.float64, _reduction(_pick("<")))
def least(a: Lanes) -> float:
    return float(a.min())


@_operation("l", types.float64, _reduction(_pick(">")))
def greatest(a: Lanes) -> float:
    return float(a.max())


@_operation("i", types.int64, lambda builder, mask: _intrinsic(builder, "ctpop.i64", mask))
def count_bits(mask: int) -> int:
    return int(mask).bit_count()


@_operation("i", types.int64, lambda b, m: _intrinsic(b, "cttz.i64", m, ir.IntType(1)(0)))
def first_bit(mask: int) -> int:
    """The position of the lowest bit that is set."""
    return int(mask & -mask).bit_length() - 1


_POSITIONS = np.arange(float(LANES))


@inline
def first_lanes(count: int) -> int:
    """The mask of the first `count` lanes."""
    return ALL if count >= LANES else (1 << count) - 1


@inline
def load_some(array: np.ndarray, at: int, count: int) -> Lanes:
    """`load`, where only `count` doubles may be read: the last one fills the other lanes."""
    if count >= LANES:
        return load(array, at)
    return gather(array, minimum(load(_POSITIONS, 0), count - 1) + at)


def buffer(rows: int) -> np.ndarray:
    """Zeroed room for `rows` lane values, aligned to a cache line."""
    raw = np.zeros(rows * LANES + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + rows * LANES]
