"""A Numba number type that holds one float64 for each of several states.

It is an LLVM vector, so code that reads as scalar arithmetic is SIMD on every processor, with
no reliance on the auto-vectoriser. Plain numbers broadcast, and comparisons give masks.
"""

import math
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
Quad = Any  # a tuple of four Lanes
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


def _define(functions: list[Any], result: Any, emit: Callable[..., Any]) -> None:
    """Gives Python's own operators, or functions of two numbers, a meaning for vectors."""
    apply = intrinsic(lambda _, a, b: _lanewise(result, emit, a, b))

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, VectorType) or isinstance(b, VectorType):
            return lambda a, b: apply(a, b)
        return None

    for function in functions:
        overload(function, jit_options=INLINE, strict=False)(choose)


def _define_unary(function: Callable[..., Any], name: str) -> None:
    """The same for a function of one number, by its name in LLVM."""

    def emit(builder: Any, x: Any) -> Any:
        kind, symbol = ir.FunctionType(DOUBLES, [DOUBLES]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [x])

    apply = intrinsic(lambda _, x: _lanewise(LANES, emit, x))
    register = overload(function, jit_options=INLINE, strict=False)
    register(lambda x: (lambda x: apply(x)) if x == LANES else None)


FUSED = ("contract",)  # allows fused multiply-adds, and no other liberty
_define([operator.add, operator.iadd], LANES, lambda code, a, b: code.fadd(a, b, flags=FUSED))
_define([operator.sub, operator.isub], LANES, lambda code, a, b: code.fsub(a, b, flags=FUSED))
_define([operator.mul], LANES, lambda code, a, b: code.fmul(a, b, flags=FUSED))
_define([operator.truediv], LANES, lambda code, a, b: code.fdiv(a, b))
_define_unary(abs, "fabs")
_define_unary(math.sqrt, "sqrt")
_define([max], LANES, lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b))
_define([min], LANES, lambda code, a, b: code.select(code.fcmp_ordered("<", a, b), a, b))
# Every comparison with NaN is false.
_define([operator.lt], MASK, lambda code, a, b: code.fcmp_ordered("<", a, b))
_define([operator.gt], MASK, lambda code, a, b: code.fcmp_ordered(">", a, b))
_define([operator.eq], MASK, lambda code, a, b: code.fcmp_ordered("==", a, b))
_define([operator.and_, operator.iand], MASK, lambda code, a, b: code.and_(a, b))
_define([operator.or_], MASK, lambda code, a, b: code.or_(a, b))


@intrinsic
def splat(_: Any, number: Any) -> Lanes:
    return _lanewise(LANES, lambda code, x: x, number)


@intrinsic
def where(_: Any, mask: Mask, a: Lanes, b: Lanes) -> Lanes:
    return _lanewise(LANES, lambda code, *operands: code.select(*operands), mask, a, b)


@intrinsic
def every(_: Any, mask: Mask) -> Any:
    bits = ir.IntType(WIDTH)
    return _lanewise(
        types.boolean, lambda code, x: code.icmp_signed("==", code.bitcast(x, bits), bits(-1)), mask
    )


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
def zeros() -> Quad:
    return splat(0), splat(0), splat(0), splat(0)


@inlined
def plus(a: Quad, b: Quad, s: Lanes) -> Quad:
    """a + b·s."""
    return a[0] + b[0] * s, a[1] + b[1] * s, a[2] + b[2] * s, a[3] + b[3] * s


@inlined
def quad(array: Any, i: int) -> Quad:
    """Row i of `array` (rows, 4), as plain numbers."""
    return array[i, 0], array[i, 1], array[i, 2], array[i, 3]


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
