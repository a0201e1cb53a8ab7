"""Lanes as a Numba type, and the LLVM vector code for the operations of `simd`."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias, TypeVar

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import alloca_once, get_or_insert_function, pack_array
from numba.core.datamodel import DataModelManager
from numba.core.typing.templates import Signature
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
#: The lanes that `load_halves` takes from each place.
HALF = LANES // 2
#: How many lane values `stack_buffer` holds.
STACK_ROWS = 48

#: A function of an `ir.IRBuilder` and some `ir.Value`s, which writes the code of an operation.
_Emitter: TypeAlias = Callable[..., ir.Value]
F = TypeVar("F", bound=Callable[..., object])

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(_I64, LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
# Adding this to a whole number leaves that number in the low bits of the sum.
SHIFTER = 1.5 * 2.0**52


class _LanesType(types.Type):
    """The type that Numba infers for lanes."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Lanes are held as one LLVM vector."""

    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        super().__init__(manager, kind, _DOUBLES)


LANES_TYPE = _LanesType()


def broadcast(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """Emit a vector with one number in every lane."""
    single = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _I32(0))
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
            elif given != LANES_TYPE:
                value = broadcast(builder, context.cast(builder, value, given, types.float64))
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


def operation(kinds: str, result: types.Type, emit: _Emitter) -> Callable[[F], F]:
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
        _declare(function, 2, lambda a, b: LANES_TYPE if LANES_TYPE in (a, b) else None)
        for matched in ((_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)):
            _lower(function, "ll", emit, matched)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


def intrinsic(builder: ir.IRBuilder, name: str, *values: ir.Value) -> ir.Value:
    """Emit a call of the LLVM intrinsic `name`, whose result is typed as its first argument."""
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def each(name: str) -> _Emitter:
    """Return the emitter that applies the LLVM intrinsic `name` to each lane."""
    return lambda builder, a: intrinsic(builder, f"{name}.v{LANES}f64", a)


def address(builder: ir.IRBuilder, data: ir.Value, at: ir.Value, count: int = LANES) -> ir.Value:
    """Emit a pointer to `count` doubles at flat position `at`."""
    doubles = ir.VectorType(ir.DoubleType(), count)
    return builder.bitcast(builder.gep(data, [at]), doubles.as_pointer())


def _whole(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    """Emit the integers that are equal to lanes of whole floats."""
    shifter = ir.Constant(_DOUBLES, [SHIFTER] * LANES)
    shifted = builder.bitcast(builder.fadd(a, shifter), _INTEGERS)
    return builder.sub(shifted, builder.bitcast(shifter, _INTEGERS))


def emit_store(builder: ir.IRBuilder, data: ir.Value, at: ir.Value, a: ir.Value) -> ir.Value:
    # The fence costs nothing. It keeps LLVM from turning "load, choose, store" into a masked
    # store, which is ten times slower on AMD processors.
    fenced = each("arithmetic.fence")(builder, a)
    return builder.store(fenced, address(builder, data, at), align=8)


def _shuffle(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, order: Sequence[int]) -> ir.Value:
    """Emit the entries of a and then b that `order` lists."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(order)), list(order)))


def emit_load_halves(builder: ir.IRBuilder, data: ir.Value, *places: ir.Value) -> ir.Value:
    lower, upper = (builder.load(address(builder, data, at, HALF), align=8) for at in places)
    return _shuffle(builder, lower, upper, range(LANES))


def emit_store_halves(
    builder: ir.IRBuilder, data: ir.Value, lower: ir.Value, upper: ir.Value, a: ir.Value
) -> ir.Value:
    builder.store(_shuffle(builder, a, a, range(HALF)), address(builder, data, lower, HALF), 8)
    rest = _shuffle(builder, a, a, range(HALF, LANES))
    return builder.store(rest, address(builder, data, upper, HALF), 8)


def emit_gather(builder: ir.IRBuilder, data: ir.Value, index: ir.Value) -> ir.Value:
    positions = _whole(builder, index)
    result = ir.Constant(_DOUBLES, None)
    for lane in map(_I32, range(LANES)):
        position = builder.extract_element(positions, lane)
        value = builder.load(builder.gep(data, [position]))
        result = builder.insert_element(result, value, lane)
    return result


def emit_gather_pair(
    builder: ir.IRBuilder, data: ir.Value, index: ir.Value, offset: ir.Value
) -> ir.Value:
    positions = _whole(builder, index)
    shuffle = partial(_shuffle, builder)

    def pairs_of(lanes: range) -> ir.Value:
        if len(lanes) == 1:
            start = builder.gep(data, [builder.extract_element(positions, _I32(lanes[0]))])
            return builder.load(address(builder, start, offset, 2), align=8)
        half = len(lanes) // 2
        return shuffle(pairs_of(lanes[:half]), pairs_of(lanes[half:]), range(4 * half))

    even, odd = pairs_of(range(0, LANES, 2)), pairs_of(range(1, LANES, 2))
    firsts = [lane + lane % 2 * (LANES - 1) for lane in range(LANES)]
    seconds = [position + 1 for position in firsts]
    return pack_array(builder, [shuffle(even, odd, firsts), shuffle(even, odd, seconds)])


def emit_stack_buffer(builder: ir.IRBuilder) -> ir.Value:
    room = alloca_once(builder, _DOUBLES, size=STACK_ROWS)
    return builder.bitcast(room, ir.DoubleType().as_pointer())


def emit_ldexp(builder: ir.IRBuilder, a: ir.Value, n: ir.Value) -> ir.Value:
    shift = builder.shl(_whole(builder, n), ir.Constant(_INTEGERS, [52] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(a, _INTEGERS), shift), _DOUBLES)


def emit_exponent(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    biased = builder.lshr(builder.bitcast(a, _INTEGERS), ir.Constant(_INTEGERS, [52] * LANES))
    value = builder.sitofp(builder.trunc(biased, ir.VectorType(_I32, LANES)), _DOUBLES)
    return builder.fsub(value, ir.Constant(_DOUBLES, [1023.0] * LANES))


def _as_mask(builder: ir.IRBuilder, truths: ir.Value) -> ir.Value:
    return builder.zext(builder.bitcast(truths, ir.IntType(LANES)), _I64)


def comparison(symbol: str) -> _Emitter:
    """Return the emitter of the mask of the lanes where `a symbol b` holds."""
    return lambda builder, a, b: _as_mask(builder, builder.fcmp_ordered(symbol, a, b))


def pick(symbol: str) -> _Emitter:
    """Return the emitter that takes a where `a symbol b` holds, and b elsewhere."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def emit_with_bit(builder: ir.IRBuilder, data: ir.Value, at: ir.Value, bit: ir.Value) -> ir.Value:
    words = ir.VectorType(_I32, LANES)
    masks = builder.load(builder.bitcast(builder.gep(data, [at]), words.as_pointer()), align=4)
    to_sign = broadcast(builder, builder.sub(_I32(31), builder.trunc(bit, _I32)))
    return _as_mask(builder, builder.icmp_signed("<", builder.shl(masks, to_sign), words(None)))


def emit_where(builder: ir.IRBuilder, mask: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
    truths = builder.bitcast(builder.trunc(mask, ir.IntType(LANES)), _BITS)
    return builder.select(truths, a, b)


def reduction(combine: _Emitter) -> _Emitter:
    """Return the emitter that combines all lanes into one double, half against half."""

    def emit(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
        width = LANES // 2
        while width:
            a = combine(builder, a, _shuffle(builder, a, a, [i ^ width for i in range(LANES)]))
            width //= 2
        return builder.extract_element(a, _I32(0))

    return emit
