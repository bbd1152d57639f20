"""Fixed-length vectors for numba kernels.

They compile to LLVM's generic vector types, which LLVM splits into whatever registers the running
processor has, so no kernel depends on one instruction set. The order of every floating-point operation
is fixed, so results do not depend on it either, but for the last bit of `fused`. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import models, overload, register_model
from numpy.typing import NDArray

from ..compiled import inner

# Kernels call an intrinsic without its first argument, and use operators that only numba knows of.
intrinsic: Any = extending.intrinsic
Lanes = Any


_CPU, _FEATURES = vars(config)["CPU_NAME"], vars(config)["CPU_FEATURES"]
# Whether kernels are compiled for registers that hold four times as much as those of AVX2 or of ARM. That decides only
# how a kernel goes about it, never what it computes.
WIDE = _CPU == "x86-64-v4" or "+avx512bw" in (get_host_cpu_features() if _FEATURES is None else _FEATURES)


class Vector(types.Type):
    """The numba type of `lanes` numbers held in registers."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        self.floating = isinstance(dtype, types.Float)
        super().__init__(f"Vector({dtype}, {lanes})")

    def intrinsic_name(self, name: str) -> str:
        return f"llvm.{name}.v{self.lanes}{'f' if self.floating else 'i'}{self.dtype.bitwidth}"


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _address(context: Any, builder: Any, array: Any, value: Any, index: Any, vector: Vector) -> Any:
    first = builder.gep(context.make_array(array)(context, builder, value).data, [index])
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


def _pick(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes)))


def _in_a_row(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = range(2 * parts[0].type.count)
        parts = [_pick(builder, a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _spread(context: Any, builder: Any, value: Any, source: Any, vector: Vector) -> Any:
    if isinstance(source, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), None)
    first = builder.insert_element(empty, context.cast(builder, value, source, vector.dtype), ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None))


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Read a constant number of lanes from a contiguous array, starting at a flat index."""
    if not isinstance(lanes, types.IntegerLiteral) or array.layout != "C":
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], vector)
        return builder.load(address, align=array.dtype.bitwidth // 8)

    return vector(array, types.intp, lanes), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector into a contiguous array of its type, starting at a flat index."""
    if array.dtype != vector.dtype or array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], vector)
        builder.store(values[2], address, align=array.dtype.bitwidth // 8)

    return types.void(array, types.intp, vector), emit


@intrinsic(prefer_literal=True)
def zeros(typing: Any, dtype: Any, lanes: Any) -> Any:
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(dtype.dtype, lanes.literal_value)
    return vector(dtype, lanes), lambda context, *_: ir.Constant(context.get_value_type(vector), None)


@intrinsic
def convert(typing: Any, vector: Any, dtype: Any) -> Any:
    """Convert each lane, as `astype` does."""
    result = Vector(dtype.dtype, vector.lanes)
    wider = result.dtype.bitwidth > vector.dtype.bitwidth
    if vector.floating:
        instruction = ("fpext" if wider else "fptrunc") if result.floating else "fptosi"
    elif result.floating:
        instruction = "sitofp"
    else:
        instruction = ("sext" if vector.dtype.signed else "zext") if wider else "trunc"

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(values[0], context.get_value_type(result))

    return result(vector, dtype), emit


@intrinsic
def view(typing: Any, vector: Any, dtype: Any) -> Any:
    """Read the same bits as another type."""
    result = Vector(dtype.dtype, vector.lanes * vector.dtype.bitwidth // dtype.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(vector, dtype), emit


@intrinsic
def pair_products(typing: Any, left: Any, right: Any) -> Any:
    """Multiply int16 lanes and add neighbouring products, in int32: Re(a conj b) for interleaved parts."""
    result = Vector(types.int32, left.lanes // 2)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Sixteen lanes at a time is the form that LLVM recognises as one instruction.
        wide, parts = ir.VectorType(ir.IntType(32), 16), []
        for first in range(0, left.lanes, 16):
            a, b = (builder.sext(_pick(builder, value, value, range(first, first + 16)), wide) for value in values)
            product = builder.mul(a, b)
            parts.append(builder.add(*(_pick(builder, product, product, range(odd, 16, 2)) for odd in (0, 1))))
        return _in_a_row(builder, parts)

    return result(left, right), emit


@intrinsic
def interleave(typing: Any, left: Any, right: Any) -> Any:
    """Put each int16 lane of `left` beside that of `right`. The pairs come in the order that is cheapest."""
    width = min(left.lanes, 32)
    order = [
        lane + side
        for first in range(0, left.lanes, width)
        for quarter in (*range(0, width, 8), *range(4, width, 8))
        for lane in range(first + quarter, first + quarter + 4)
        for side in (0, left.lanes)
    ]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _pick(builder, values[0], values[1], order)

    return Vector(left.dtype, 2 * left.lanes)(left, right), emit


@intrinsic
def joined(typing: Any, left: Any, right: Any) -> Any:
    """Return the lanes of one vector and then those of another."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _pick(builder, values[0], values[1], range(2 * left.lanes))

    return Vector(left.dtype, 2 * left.lanes)(left, right), emit


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, vector.intrinsic_name("sqrt"), values[0].type, [values[0]])

    return vector(vector), emit


@intrinsic
def fused(typing: Any, vector: Any, factor: Any, added: Any) -> Any:
    """Return vector x factor + added, in one instruction where the processor has it. Either may be a number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        others = [_spread(context, builder, *pair, vector) for pair in zip(values[1:], (factor, added), strict=True)]
        return _call(builder, vector.intrinsic_name("fmuladd"), values[0].type, [values[0], *others])

    return vector(vector, factor, added), emit


@intrinsic
def absolute(typing: Any, vector: Any) -> Any:
    """Return the absolute value of integer lanes. The most negative value stays as it is."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, vector.intrinsic_name("abs"), values[0].type, [values[0], ir.IntType(1)(0)])

    return vector(vector), emit


@inner
def aligned(count: int, dtype: Any) -> NDArray:
    """Return zeros that start on a cache line, so that no whole register straddles two."""
    room = np.zeros(count + 64, dtype)
    first = -np.int64(room.ctypes.data) % 64 // room.itemsize
    return room[first : first + count]


Combine = Callable[[Any, Vector, Any, Any], Any]


def _binary(combine: Combine) -> Any:
    """Make a lane-wise function of a vector and either a vector of its type or a number."""

    def function(typing: Any, vector: Any, other: Any) -> Any:
        if isinstance(other, Vector) and other != vector:
            return None

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return combine(builder, vector, values[0], _spread(context, builder, values[1], other, vector))

        return vector(vector, other), emit

    return intrinsic(function)


def _reduction(combine: Combine) -> Any:
    """Make a function that halves a vector until a constant number of lanes is left; 1 gives a number."""

    def function(typing: Any, vector: Any, lanes: Any) -> Any:
        if not isinstance(lanes, types.IntegerLiteral):
            return None
        left = lanes.literal_value

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = values[0]
            while (half := value.type.count // 2) >= left:
                low, high = (_pick(builder, value, value, range(first, first + half)) for first in (0, half))
                value = combine(builder, vector, low, high)
            return builder.extract_element(value, ir.IntType(32)(0)) if left == 1 else value

        return (vector.dtype if left == 1 else Vector(vector.dtype, left))(vector, lanes), emit

    return intrinsic(prefer_literal=True)(function)


def _choice(comparison: str) -> Combine:
    def combine(builder: Any, vector: Vector, left: Any, right: Any) -> Any:
        compare = builder.fcmp_ordered if vector.floating else builder.icmp_signed
        return builder.select(compare(comparison, left, right), left, right)

    return combine


def _instruction(floating: str, signed: str, unsigned: str = "") -> Combine:
    def combine(builder: Any, vector: Vector, left: Any, right: Any) -> Any:
        name = floating if vector.floating else signed if vector.dtype.signed else unsigned or signed
        return getattr(builder, name)(left, right)

    return combine


def _operator(symbols: list[Any], combine: Combine) -> None:
    function = _binary(combine)

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the lambda's exact signature
        return (lambda left, right: function(left, right)) if isinstance(left, Vector) else None

    for symbol in symbols:
        overload(symbol)(choose)


maximum = _binary(_choice(">"))
minimum = _binary(_choice("<"))
largest = _reduction(_choice(">"))
total = _reduction(_instruction("fadd", "add"))
_operator([operator.add, operator.iadd], _instruction("fadd", "add"))
_operator([operator.sub, operator.isub], _instruction("fsub", "sub"))
_operator([operator.mul, operator.imul], _instruction("fmul", "mul"))
_operator([operator.truediv], _instruction("fdiv", ""))
_operator([operator.and_], _instruction("", "and_"))
_operator([operator.lshift], _instruction("", "shl"))
_operator([operator.rshift], _instruction("", "ashr", "lshr"))
