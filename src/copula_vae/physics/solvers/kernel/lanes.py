"""A Numba number type that holds one float64 for each of several states.

It is an LLVM vector, so code that reads as scalar arithmetic is SIMD on every processor, with
no reliance on the auto-vectoriser. Plain numbers broadcast, and comparisons give masks.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

WIDTH = 8  # two AVX2 registers: one works while the other waits on a division

# What compiled code sees, by name; mypy cannot follow Numba's types.
Lanes = Any
Mask = Any
Rows = Any  # a pointer to tuples of Lanes
intrinsic: Any = extending.intrinsic  # callers leave out an intrinsic's first argument

# Compiled code allocates nothing, so it needs no reference counts for threads to fight over.
OPTIONS: Any = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
INLINE = OPTIONS | {"forceinline": True}
inlined: Any = njit(**INLINE | {"no_cpython_wrapper": True})


class VectorType(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"Vector{WIDTH}x{bits}")


LANES, MASK = VectorType(64), VectorType(1)
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
INDEX = ir.IntType(32)


@register_model(VectorType)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        bits = ir.VectorType(ir.IntType(1), WIDTH)
        super().__init__(manager, kind, DOUBLES if kind == LANES else bits)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, VectorType):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(DOUBLES(ir.Undefined), number, INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INDEX, WIDTH)(None))


def _lanewise(result: Any, emit: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code of an intrinsic that calls emit(builder, *vectors)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

    return result(*kinds), generate


def _define(symbols: list[Any], result: Any, emit: Callable[..., Any]) -> None:
    apply = intrinsic(lambda _, a, b: _lanewise(result, emit, a, b))

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, VectorType) or isinstance(b, VectorType):
            return lambda a, b: apply(a, b)
        return None

    for symbol in symbols:
        overload(symbol, jit_options=INLINE, strict=False)(choose)


FUSED = ("contract",)  # allows fused multiply-adds, and no other liberty
_define([operator.add, operator.iadd], LANES, lambda code, a, b: code.fadd(a, b, flags=FUSED))
_define([operator.sub, operator.isub], LANES, lambda code, a, b: code.fsub(a, b, flags=FUSED))
_define([operator.mul], LANES, lambda code, a, b: code.fmul(a, b, flags=FUSED))
_define([operator.truediv], LANES, lambda code, a, b: code.fdiv(a, b))
# Every comparison with NaN is false.
_define([operator.lt], MASK, lambda code, a, b: code.fcmp_ordered("<", a, b))
_define([operator.gt], MASK, lambda code, a, b: code.fcmp_ordered(">", a, b))
_define([operator.eq], MASK, lambda code, a, b: code.fcmp_ordered("==", a, b))
_define([operator.and_, operator.iand], MASK, lambda code, a, b: code.and_(a, b))
_define([operator.or_], MASK, lambda code, a, b: code.or_(a, b))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(DOUBLES, [DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [x])

    return emit


@intrinsic
def splat(_: Any, number: Any) -> Lanes:
    return _lanewise(LANES, lambda code, x: x, number)


@intrinsic
def sqrt(_: Any, x: Lanes) -> Lanes:
    return _lanewise(LANES, _llvm("sqrt"), x)


@intrinsic
def magnitude(_: Any, x: Lanes) -> Lanes:
    return _lanewise(LANES, _llvm("fabs"), x)


@intrinsic
def where(_: Any, mask: Mask, a: Lanes, b: Lanes) -> Lanes:
    return _lanewise(LANES, lambda code, *operands: code.select(*operands), mask, a, b)


@intrinsic
def every(_: Any, mask: Mask) -> Any:
    bits = ir.IntType(WIDTH)
    return _lanewise(
        types.boolean, lambda code, x: code.icmp_signed("==", code.bitcast(x, bits), bits(-1)), mask
    )


@inlined
def larger(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, a, b)


@inlined
def smaller(a: Lanes, b: Lanes) -> Lanes:
    return where(a < b, a, b)


@intrinsic(prefer_literal=True)
def rows(_: Any, array: Any, length: Any, start: Any = 0) -> Rows:
    """Views aligned float64 memory as tuples of `length` Lanes, from tuple number `start` on."""
    if not isinstance(length, types.IntegerLiteral):
        return None
    count = length.literal_value
    pointer = types.CPointer(LANES if count == 1 else types.UniTuple(LANES, count))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.gep(builder.bitcast(data, context.get_value_type(pointer)), [values[2]])

    return pointer(array, length, types.intp), generate


@inlined
def gather(memory: Any, array: Any, first: int) -> None:
    """Copies a group of rows of `array` (batch, n) to n Lanes. Spare lanes repeat the last row."""
    for lane in range(WIDTH):
        row = array[min(first + lane, len(array) - 1)]
        for i in range(len(row)):
            memory[i * WIDTH + lane] = row[i]


@inlined
def scatter(memory: Any, array: Any, first: int) -> None:
    """The reverse of `gather`."""
    for lane in range(min(WIDTH, len(array) - first)):
        row = array[first + lane]
        for i in range(len(row)):
            row[i] = memory[i * WIDTH + lane]
