"""Sixteen doubles as one value, so that kernels treat sixteen targets in each instruction.

Each operation is given twice. Its Python body says what it means, and runs (with checked indices)
when ``NUMBA_DISABLE_JIT=1``. Its emitter in `lowering` gives the vector code, which LLVM fits to
whatever registers the processor has. ``+ - * /`` work on lanes, and floats are broadcast.
Comparisons give a mask: an integer with one bit for each lane.
"""

from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numba import types

from xkrige.kernels import lowering
from xkrige.kernels.jit import inline
from xkrige.kernels.lowering import HALF, LANES, LANES_TYPE, STACK_ROWS, operation

#: The mask of every lane.
ALL = (1 << LANES) - 1

#: One double for each lane: an array in plain Python, and a vector in compiled code.
Lanes: TypeAlias = np.ndarray
#: Lanes, or one number that stands in every lane.
Operand: TypeAlias = Lanes | float


def _mask(truth: np.ndarray | bool) -> int:
    """Return the mask of the lanes that are true."""
    return sum(1 << int(lane) for lane in np.flatnonzero(np.broadcast_to(truth, LANES)))


def _window(array: np.ndarray, at: int, count: int = LANES) -> np.ndarray:
    """Return a view of the lanes at flat position `at`, which must lie inside the array."""
    if not 0 <= at <= array.size - count:
        raise IndexError(f"lanes at {at} lie outside an array of {array.size}")
    return array.reshape(-1)[at : at + count]


@operation("ai", LANES_TYPE, lambda b, data, at: b.load(lowering.address(b, data, at), align=8))
def load(array: np.ndarray, at: int) -> Lanes:
    """Return the doubles from flat position `at` on."""
    return _window(array, at).copy()


@operation("ail", types.none, lowering.emit_store)
def store(array: np.ndarray, at: int, a: Lanes) -> None:
    """Write the lanes from flat position `at` on."""
    _window(array, at)[:] = a


@operation("aii", LANES_TYPE, lowering.emit_load_halves)
def load_halves(array: np.ndarray, lower: int, upper: int) -> Lanes:
    """Return half of the lanes from each of two flat positions."""
    return np.append(_window(array, lower, HALF), _window(array, upper, HALF))


@operation("aiil", types.none, lowering.emit_store_halves)
def store_halves(array: np.ndarray, lower: int, upper: int, a: Lanes) -> None:
    """Write half of the lanes to each of two flat positions."""
    _window(array, lower, HALF)[:] = a[:HALF]
    _window(array, upper, HALF)[:] = a[HALF:]


@operation("l", LANES_TYPE, lambda builder, a: a)
def splat(value: float) -> Lanes:
    """Return one number in every lane."""
    return np.full(LANES, float(value))


@operation("ai", LANES_TYPE, lambda b, data, at: lowering.broadcast(b, b.load(b.gep(data, [at]))))
def spread(array: np.ndarray, at: int) -> Lanes:
    """Return the double at flat position `at`, in every lane."""
    return np.full(LANES, array.reshape(-1)[at])


@operation("al", LANES_TYPE, lowering.emit_gather)
def gather(array: np.ndarray, index: Lanes) -> Lanes:
    """Return for each lane the double at its own flat position, given as a whole float."""
    return array.reshape(-1)[index.astype(np.int64)]


@operation("ali", types.UniTuple(LANES_TYPE, 2), lowering.emit_gather_pair)
def gather_pair(array: np.ndarray, index: Lanes, offset: int) -> tuple[Lanes, Lanes]:
    """Gather the doubles at index + offset and those that follow them, with one load a lane."""
    return gather(array, index + offset), gather(array, index + offset + 1)


@operation("", types.CPointer(types.float64), lowering.emit_stack_buffer)
def stack_buffer() -> np.ndarray:
    """Return uninitialised room for `STACK_ROWS` lane values, which lasts until the caller returns.

    Only the operations of this module may read and write it.
    """
    return np.empty(STACK_ROWS * LANES)


@operation("l", LANES_TYPE, lambda builder, a: builder.fmul(a, a))
def square(a: Lanes) -> Lanes:
    """Return a², rounded by itself.

    It is never fused into a sum, so that equal distances stay equal.
    """
    return a * a


@operation("l", LANES_TYPE, lowering.each("sqrt"))
def sqrt(a: Lanes) -> Lanes:
    return np.sqrt(a)


@operation("l", LANES_TYPE, lowering.each("fabs"))
def absolute(a: Lanes) -> Lanes:
    return np.abs(a)


@operation("l", LANES_TYPE, lowering.each("floor"))
def floor(a: Lanes) -> Lanes:
    return np.floor(a)


@inline
def rounded(a: Lanes) -> Lanes:
    """Return the nearest whole numbers, for |a| < 2⁵¹."""
    return (a + lowering.SHIFTER) - lowering.SHIFTER


@operation("ll", LANES_TYPE, lowering.emit_ldexp)
def ldexp(a: Lanes, n: Lanes) -> Lanes:
    """Return a 2ⁿ, for a whole n that keeps the result a normal number."""
    return np.ldexp(a, n.astype(np.int64))


@operation("l", LANES_TYPE, lowering.emit_exponent)
def exponent(a: Lanes) -> Lanes:
    """Return floor(log₂ a), for a positive normal number."""
    return np.frexp(a)[1] - 1.0


@operation("ll", LANES_TYPE, lowering.pick("<"))
def minimum(a: Operand, b: Operand) -> Lanes:
    return np.where(a < b, a, b)


@operation("ll", LANES_TYPE, lowering.pick(">"))
def maximum(a: Operand, b: Operand) -> Lanes:
    return np.where(a > b, a, b)


@operation("ll", types.int64, lowering.comparison("<"))
def less(a: Operand, b: Operand) -> int:
    """Return the mask of the lanes where a < b."""
    return _mask(a < b)


@operation("ll", types.int64, lowering.comparison("<="))
def at_most(a: Operand, b: Operand) -> int:
    """Return the mask of the lanes where a ≤ b."""
    return _mask(a <= b)


@operation("ll", types.int64, lowering.comparison("=="))
def equal(a: Operand, b: Operand) -> int:
    """Return the mask of the lanes where a = b."""
    return _mask(a == b)


@operation("aii", types.int64, lowering.emit_with_bit)
def with_bit(masks: np.ndarray, at: int, bit: int) -> int:
    """Return the mask of the 32-bit integers from position `at` on that have a bit set."""
    return _mask(_window(masks, at) >> bit & 1)


@operation("ill", LANES_TYPE, lowering.emit_where)
def where(mask: int, a: Operand, b: Operand) -> Lanes:
    """Return a in the lanes of `mask`, and b in the others."""
    return np.where((mask >> np.arange(LANES)) & 1, a, b)


@operation("l", types.float64, lowering.reduction(lambda builder, a, b: builder.fadd(a, b)))
def total(a: Lanes) -> float:
    """Return the sum of the lanes."""
    return float(a.sum())


@operation("l", types.float64, lowering.reduction(lowering.pick("<")))
def least(a: Lanes) -> float:
    """Return the smallest lane."""
    return float(a.min())


@operation("l", types.float64, lowering.reduction(lowering.pick(">")))
def greatest(a: Lanes) -> float:
    """Return the largest lane."""
    return float(a.max())


@operation("i", types.int64, lambda builder, mask: lowering.intrinsic(builder, "ctpop.i64", mask))
def count_bits(mask: int) -> int:
    return int(mask).bit_count()


@operation("i", types.int64, lambda b, m: lowering.intrinsic(b, "cttz.i64", m, ir.IntType(1)(0)))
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
