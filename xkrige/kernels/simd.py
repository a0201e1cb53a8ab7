"""Sixteen doubles as one value, so that kernels treat sixteen targets in each instruction.

Each operation is given twice. Its Python body says what it means, and runs (with checked indices)
when ``NUMBA_DISABLE_JIT=1``. Its emitter gives the LLVM vector code, which LLVM fits to whatever
registers the processor has. ``+ - * /`` work on lanes, and floats are broadcast. Comparisons give
a mask: an integer with one bit for each lane.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import alloca_once, get_or_insert_function, pack_array
from numba.core.datamodel import DataModelManager
from numba.core.typing.templates import Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from xkrige.kernels.jit import inline

LANES = 16
#: The lanes that `load_halves` takes from each place.
HALF = LANES // 2
#: The mask of every lane.
ALL = (1 << LANES) - 1
#: How many lane values `stack_buffer` holds.
STACK_ROWS = 48

#: One double for each lane: an array in plain Python, and a vector in compiled code.
Lanes: TypeAlias = np.ndarray
#: Lanes, or one number that stands in every lane.
Operand: TypeAlias = Lanes | float
#: A function of an `ir.IRBuilder` and some `ir.Value`s, which writes the code of an operation.
_Emitter: TypeAlias = Callable[..., ir.Value]
F = TypeVar("F", bound=Callable[..., object])

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(_I64, LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
# Adding this to a whole number leaves that number in the low bits of the sum.
_SHIFTER = 1.5 * 2.0**52


class _LanesType(types.Type):
    """The type that Numba infers for lanes."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Lanes are held as one LLVM vector."""

    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        super().__init__(manager, kind, _DOUBLES)


_LANES = _LanesType()


def _broadcast(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """Emit a vector with one double in every lane."""
    single = builder.insert_element(ir.Constant(_DOUBLES, None), value, _I32(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(_I32, LANES), None))


def _lower(
    function: Callable[..., object],
    kinds: str,
    emit: _Emitter,
    matched: tuple[type[types.Type], ...] = (),
) -> None:
    """Register `emit(builder, *arguments)` as the compiled form of `function`.

    `kinds` has a letter for each argument: (a)rray, (i)nteger or (l)anes. `matched` limits the
    registration to arguments of those Numba types.
    """

    def lowered(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        arguments = []
        for kind, given, value in zip(kinds, signature.args, values, strict=True):
            if kind == "a":
                if isinstance(given, types.Array):  # a `stack_buffer` is a pointer already
                    value = context.make_array(given)(context, builder, value).data
            elif kind == "i":
                value = context.cast(builder, value, given, types.int64)
            elif given != _LANES:
                value = _broadcast(builder, context.cast(builder, value, given, types.float64))
            arguments.append(value)
        result = emit(builder, *arguments)
        return context.get_dummy_value() if signature.return_type == types.none else result

    accepted = matched or [types.Any] * len(kinds)
    lower_builtin(function, *accepted)(lowered)


def _declare(
    function: Callable[..., object], count: int, result: Callable[..., types.Type | None]
) -> None:
    """Tell Numba that `function` of `count` arguments has the type `result(*their types)`."""
    # Numba reads a typer's signature, so each number of arguments needs its own.
    typers: dict[int, Callable[..., types.Type | None]] = {
        0: lambda: result(),
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        3: lambda a, b, c: result(a, b, c),
        4: lambda a, b, c, d: result(a, b, c, d),
    }
    type_callable(function)(lambda context: typers[count])


def _operation(kinds: str, result: types.Type, emit: _Emitter) -> Callable[[F], F]:
    """Return a decorator that gives a function its compiled form, of type `result`."""

    def register(function: F) -> F:
        _declare(function, len(kinds), lambda *given: result)
        _lower(function, kinds, emit)
        return function

    return register


def _arithmetic(instruction: str, *operators: Callable[..., object]) -> None:
    """Make Python's `operators` emit `instruction`, which LLVM may fuse with the next one."""

    def emit(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        return getattr(builder, instruction)(a, b, flags=("contract",))

    for function in operators:
        _declare(function, 2, lambda a, b: _LANES if _LANES in (a, b) else None)
        for matched in ((_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)):
            _lower(function, "ll", emit, matched)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


def _intrinsic(builder: ir.IRBuilder, name: str, *values: ir.Value) -> ir.Value:
    """Emit a call of the LLVM intrinsic `name`, whose result is typed as its first argument."""
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def _each(name: str) -> _Emitter:
    """Return the emitter that applies the LLVM intrinsic `name` to each lane."""
    return lambda builder, a: _intrinsic(builder, f"{name}.v{LANES}f64", a)


def _address(builder: ir.IRBuilder, data: ir.Value, at: ir.Value, count: int = LANES) -> ir.Value:
    """Emit a pointer to `count` doubles at flat position `at`."""
    doubles = ir.VectorType(ir.DoubleType(), count)
    return builder.bitcast(builder.gep(data, [at]), doubles.as_pointer())


def _whole(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    """Emit the integers that are equal to lanes of whole floats."""
    shifter = ir.Constant(_DOUBLES, [_SHIFTER] * LANES)
    shifted = builder.bitcast(builder.fadd(a, shifter), _INTEGERS)
    return builder.sub(shifted, builder.bitcast(shifter, _INTEGERS))


def _emit_store(builder: ir.IRBuilder, data: ir.Value, at: ir.Value, a: ir.Value) -> ir.Value:
    # The fence costs nothing. It keeps LLVM from turning "load, choose, store" into a masked
    # store, which is ten times slower on AMD processors.
    fenced = _each("arithmetic.fence")(builder, a)
    return builder.store(fenced, _address(builder, data, at), align=8)


def _shuffle(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, order: Sequence[int]) -> ir.Value:
    """Emit the entries of a and then b that `order` lists."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(order)), list(order)))


def _emit_load_halves(builder: ir.IRBuilder, data: ir.Value, *places: ir.Value) -> ir.Value:
    lower, upper = (builder.load(_address(builder, data, at, HALF), align=8) for at in places)
    return _shuffle(builder, lower, upper, range(LANES))


def _emit_store_halves(
    builder: ir.IRBuilder, data: ir.Value, lower: ir.Value, upper: ir.Value, a: ir.Value
) -> ir.Value:
    builder.store(_shuffle(builder, a, a, range(HALF)), _address(builder, data, lower, HALF), 8)
    rest = _shuffle(builder, a, a, range(HALF, LANES))
    return builder.store(rest, _address(builder, data, upper, HALF), 8)


def _emit_gather(builder: ir.IRBuilder, data: ir.Value, index: ir.Value) -> ir.Value:
    positions = _whole(builder, index)
    result = ir.Constant(_DOUBLES, None)
    for lane in map(_I32, range(LANES)):
        position = builder.extract_element(positions, lane)
        value = builder.load(builder.gep(data, [position]))
        result = builder.insert_element(result, value, lane)
    return result


def _emit_gather_pair(
    builder: ir.IRBuilder, data: ir.Value, index: ir.Value, offset: ir.Value
) -> ir.Value:
    positions = _whole(builder, index)
    shuffle = partial(_shuffle, builder)

    def pairs_of(lanes: range) -> ir.Value:
        if len(lanes) == 1:
            start = builder.gep(data, [builder.extract_element(positions, _I32(lanes[0]))])
            return builder.load(_address(builder, start, offset, 2), align=8)
        half = len(lanes) // 2
        return shuffle(pairs_of(lanes[:half]), pairs_of(lanes[half:]), range(4 * half))

    even, odd = pairs_of(range(0, LANES, 2)), pairs_of(range(1, LANES, 2))
    firsts = [lane + lane % 2 * (LANES - 1) for lane in range(LANES)]
    seconds = [position + 1 for position in firsts]
    return pack_array(builder, [shuffle(even, odd, firsts), shuffle(even, odd, seconds)])


def _emit_stack_buffer(builder: ir.IRBuilder) -> ir.Value:
    room = alloca_once(builder, _DOUBLES, size=STACK_ROWS)
    return builder.bitcast(room, ir.DoubleType().as_pointer())


def _emit_ldexp(builder: ir.IRBuilder, a: ir.Value, n: ir.Value) -> ir.Value:
    shift = builder.shl(_whole(builder, n), ir.Constant(_INTEGERS, [52] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(a, _INTEGERS), shift), _DOUBLES)


def _emit_exponent(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    biased = builder.lshr(builder.bitcast(a, _INTEGERS), ir.Constant(_INTEGERS, [52] * LANES))
    value = builder.sitofp(builder.trunc(biased, ir.VectorType(_I32, LANES)), _DOUBLES)
    return builder.fsub(value, ir.Constant(_DOUBLES, [1023.0] * LANES))


def _comparison(symbol: str) -> _Emitter:
    """Return the emitter of the mask of the lanes where `a symbol b` holds."""

    def emit(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        truths = builder.fcmp_ordered(symbol, a, b)
        return builder.zext(builder.bitcast(truths, ir.IntType(LANES)), _I64)

    return emit


def _pick(symbol: str) -> _Emitter:
    """Return the emitter that takes a where `a symbol b` holds, and b elsewhere."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _emit_where(builder: ir.IRBuilder, mask: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
    truths = builder.bitcast(builder.trunc(mask, ir.IntType(LANES)), _BITS)
    return builder.select(truths, a, b)


def _reduction(combine: _Emitter) -> _Emitter:
    """Return the emitter that combines all lanes into one double, half against half."""

    def emit(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
        width = LANES // 2
        while width:
            a = combine(builder, a, _shuffle(builder, a, a, [i ^ width for i in range(LANES)]))
            width //= 2
        return builder.extract_element(a, _I32(0))

    return emit


def _mask(truth: np.ndarray | bool) -> int:
    """Return the mask of the lanes that are true."""
    return sum(1 << int(lane) for lane in np.flatnonzero(np.broadcast_to(truth, LANES)))


def _window(array: np.ndarray, at: int, count: int = LANES) -> np.ndarray:
    """Return a view of the lanes at flat position `at`, which must lie inside the array."""
    if not 0 <= at <= array.size - count:
        raise IndexError(f"lanes at {at} lie outside an array of {array.size}")
    return array.reshape(-1)[at : at + count]


@_operation("ai", _LANES, lambda b, data, at: b.load(_address(b, data, at), align=8))
def load(array: np.ndarray, at: int) -> Lanes:
    """Return the doubles from flat position `at` on."""
    return _window(array, at).copy()


@_operation("ail", types.none, _emit_store)
def store(array: np.ndarray, at: int, a: Lanes) -> None:
    """Write the lanes from flat position `at` on."""
    _window(array, at)[:] = a


@_operation("aii", _LANES, _emit_load_halves)
def load_halves(array: np.ndarray, lower: int, upper: int) -> Lanes:
    """Return half of the lanes from each of two flat positions."""
    return np.append(_window(array, lower, HALF), _window(array, upper, HALF))


@_operation("aiil", types.none, _emit_store_halves)
def store_halves(array: np.ndarray, lower: int, upper: int, a: Lanes) -> None:
    """Write half of the lanes to each of two flat positions."""
    _window(array, lower, HALF)[:] = a[:HALF]
    _window(array, upper, HALF)[:] = a[HALF:]


@_operation("l", _LANES, lambda builder, a: a)
def splat(value: float) -> Lanes:
    """Return one number in every lane."""
    return np.full(LANES, float(value))


@_operation("ai", _LANES, lambda b, data, at: _broadcast(b, b.load(b.gep(data, [at]))))
def spread(array: np.ndarray, at: int) -> Lanes:
    """Return the double at flat position `at`, in every lane."""
    return np.full(LANES, array.reshape(-1)[at])


@_operation("al", _LANES, _emit_gather)
def gather(array: np.ndarray, index: Lanes) -> Lanes:
    """Return for each lane the double at its own flat position, given as a whole float."""
    return array.reshape(-1)[index.astype(np.int64)]


@_operation("ali", types.UniTuple(_LANES, 2), _emit_gather_pair)
def gather_pair(array: np.ndarray, index: Lanes, offset: int) -> tuple[Lanes, Lanes]:
    """Gather the doubles at index + offset and those that follow them, with one load a lane."""
    return gather(array, index + offset), gather(array, index + offset + 1)


@_operation("", types.CPointer(types.float64), _emit_stack_buffer)
def stack_buffer() -> np.ndarray:
    """Return uninitialised room for `STACK_ROWS` lane values, which lasts until the caller returns.

    Only the operations of this module may read and write it.
    """
    return np.empty(STACK_ROWS * LANES)


@_operation("l", _LANES, lambda builder, a: builder.fmul(a, a))
def square(a: Lanes) -> Lanes:
    """Return a², rounded by itself.

    It is never fused into a sum, so that equal distances stay equal.
    """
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


@inline
def rounded(a: Lanes) -> Lanes:
    """Return the nearest whole numbers, for |a| < 2⁵¹."""
    return (a + _SHIFTER) - _SHIFTER


@_operation("ll", _LANES, _emit_ldexp)
def ldexp(a: Lanes, n: Lanes) -> Lanes:
    """Return a 2ⁿ, for a whole n that keeps the result a normal number."""
    return np.ldexp(a, n.astype(np.int64))


@_operation("l", _LANES, _emit_exponent)
def exponent(a: Lanes) -> Lanes:
    """Return floor(log₂ a), for a positive normal number."""
    return np.frexp(a)[1] - 1.0


@_operation("ll", _LANES, _pick("<"))
def minimum(a: Operand, b: Operand) -> Lanes:
    return np.where(a < b, a, b)


@_operation("ll", _LANES, _pick(">"))
def maximum(a: Operand, b: Operand) -> Lanes:
    return np.where(a > b, a, b)


@_operation("ll", types.int64, _comparison("<"))
def less(a: Operand, b: Operand) -> int:
    """Return the mask of the lanes where a < b."""
    return _mask(a < b)


@_operation("ll", types.int64, _comparison("<="))
def at_most(a: Operand, b: Operand) -> int:
    """Return the mask of the lanes where a ≤ b."""
    return _mask(a <= b)


@_operation("ll", types.int64, _comparison("=="))
def equal(a: Operand, b: Operand) -> int:
    """Return the mask of the lanes where a = b."""
    return _mask(a == b)


@_operation("ill", _LANES, _emit_where)
def where(mask: int, a: Operand, b: Operand) -> Lanes:
    """Return a in the lanes of `mask`, and b in the others."""
    return np.where((mask >> np.arange(LANES)) & 1, a, b)


@_operation("l", types.float64, _reduction(lambda builder, a, b: builder.fadd(a, b)))
def total(a: Lanes) -> float:
    """Return the sum of the lanes."""
    return float(a.sum())


@_operation("l", types.float64, _reduction(_pick("<")))
def least(a: Lanes) -> float:
    """Return the smallest lane."""
    return float(a.min())


@_operation("l", types.float64, _reduction(_pick(">")))
def greatest(a: Lanes) -> float:
    """Return the largest lane."""
    return float(a.max())


@_operation("i", types.int64, lambda builder, mask: _intrinsic(builder, "ctpop.i64", mask))
def count_bits(mask: int) -> int:
    return int(mask).bit_count()


@_operation("i", types.int64, lambda b, m: _intrinsic(b, "cttz.i64", m, ir.IntType(1)(0)))
def first_bit(mask: int) -> int:
    """Return the position of the lowest bit that is set."""
    return int(mask & -mask).bit_length() - 1


_POSITIONS = np.arange(float(LANES))


@inline
def first_lanes(count: int) -> int:
    """Return the mask of the first `count` lanes."""
    return ALL if count >= LANES else (1 << count) - 1


@inline
def load_some(array: np.ndarray, at: int, count: int) -> Lanes:
    """Load lanes where only `count` doubles may be read; the last one fills the other lanes."""
    if count >= LANES:
        return load(array, at)
    return gather(array, minimum(load(_POSITIONS, 0), count - 1) + at)


def buffer(rows: int) -> np.ndarray:
    """Return zeroed room for `rows` lane values, aligned to a cache line."""
    raw = np.zeros(rows * LANES + 8)
    bytes_to_line = -raw.ctypes.data % 64
    start = bytes_to_line // 8
    return raw[start : start + rows * LANES]
