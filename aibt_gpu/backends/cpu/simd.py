"""Fixed-width vectors for numba, with one lane to a chain.

These are LLVM's own vector types, so the sweep does not depend on the auto-vectoriser, and LLVM lowers
it to whatever the machine has: AVX-512, AVX2, SSE or NEON. Operators act lane by lane and wrap. A plain
number on the right is broadcast. A comparison gives a mask.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from aibt_gpu.backends.cpu.scalars import address, intrinsic

LANES = 32
WORD_LANES = 8
"""Philox works on a quarter of the lanes at a time, so that its state stays in registers. So do float64."""
LANE_NUMBERS = np.arange(LANES, dtype=np.uint8)

_I32 = ir.IntType(32)


class Vector(types.Type):
    """The numba type of `count` unsigned integers of `bits` bits, or of as many float64."""

    def __init__(self, bits: int, count: int, real: bool = False) -> None:
        self.bits, self.count, self.real = bits, count, real
        self.llvm = ir.VectorType(ir.DoubleType() if real else ir.IntType(bits), count)
        super().__init__(f"Vector({bits}, {count}, {real})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """Give the lanes of two vectors, numbered on from the first to the second, in the given order."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(order)), order))


def broadcast(builder: Any, value: Any, vector: Vector) -> Any:
    """Put a number in every lane. A vector is left as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    if not vector.real:
        value = (builder.trunc if value.type.width > vector.bits else builder.zext)(
            value, vector.llvm.element
        )
    one = builder.insert_element(vector.llvm(ir.Undefined), value, _I32(0))
    return shuffle(builder, one, one, [0] * vector.count)


def pointer(context: Any, builder: Any, signature: Any, arguments: Any, vector: Vector) -> Any:
    """Give `address` as that of a vector."""
    return builder.bitcast(address(context, builder, signature, arguments), vector.llvm.as_pointer())


def _define_operator(symbol: Any, instruction: str) -> None:
    compares = not instruction.isidentifier()

    def result_type(left: Any, right: Any) -> Any:
        if not isinstance(left, Vector):
            return None
        return Vector(1, left.count) if compares else left

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [broadcast(builder, argument, signature.args[0]) for argument in arguments]
        real = signature.args[0].real
        if compares:
            return (builder.fcmp_ordered if real else builder.icmp_unsigned)(instruction, *operands)
        return getattr(builder, "f" * real + instruction)(*operands)

    type_callable(symbol)(lambda _: result_type)
    lower_builtin(symbol, Vector, types.Any)(generate)


for _symbol, _instruction in {
    operator.add: "add",
    operator.sub: "sub",
    operator.mul: "mul",
    operator.truediv: "div",
    operator.and_: "and_",
    operator.or_: "or_",
    operator.xor: "xor",
    operator.lshift: "shl",
    operator.rshift: "lshr",
    operator.eq: "==",
    operator.ne: "!=",
    operator.lt: "<",
}.items():
    _define_operator(_symbol, _instruction)


def _define_load(count: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        vector = Vector(array.dtype.bitwidth, count, isinstance(array.dtype, types.Float))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(pointer(context, builder, signature, arguments, vector), align=1)

        return vector(array, index), generate

    return load


load = _define_load(LANES)
load_16 = _define_load(16)
load_words = _define_load(WORD_LANES)


@intrinsic
def load_spaced(_: Any, array: Any, index: Any, step: Any) -> Any:
    """Do as `load_words` does, for float64 that are `step` apart."""
    vector = Vector(64, WORD_LANES, real=True)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        at, values = address(context, builder, signature, arguments), vector.llvm(ir.Undefined)
        for lane in range(WORD_LANES):
            values = builder.insert_element(values, builder.load(at), _I32(lane))
            at = builder.gep(at, [arguments[2]])
        return values

    return vector(array, index, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write the bytes of `vector` from a flat index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], pointer(context, builder, signature, arguments, vector), align=1)

    return types.none(array, index, vector), generate


@intrinsic
def zeros(_: Any) -> Any:
    """Give a zero byte in every lane."""
    return Vector(8, LANES)(), lambda context, builder, signature, _: signature.return_type.llvm(None)


@intrinsic
def like(_: Any, vector: Any, value: Any) -> Any:
    """Put `value` in every lane of a vector with the type of `vector`."""
    return vector(vector, value), lambda context, builder, _, arguments: broadcast(
        builder, arguments[1], vector
    )


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Give a * b + c for a vector `a` of float64, fused where the machine can."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second, third = (broadcast(builder, argument, a) for argument in arguments)
        return builder.fadd(builder.fmul(first, second, flags=["contract"]), third, flags=["contract"])

    return a(a, b, c), generate


@intrinsic
def interleaved(_: Any, even: Any, odd: Any) -> Any:
    """Give two vectors that take their lanes from these two in turn."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = [lane + side for lane in range(even.count) for side in (0, even.count)]
        first, second = arguments
        halves = [shuffle(builder, first, second, order[at : at + even.count]) for at in (0, even.count)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(even, 2)(even, odd), generate


@intrinsic
def narrowed(_: Any, reals: Any, array: Any) -> Any:
    """Round float64 that are not negative down to the unsigned type of `array`, or to its largest."""
    vector = Vector(array.dtype.bitwidth, reals.count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        largest = reals.llvm([2.0**vector.bits - 1] * reals.count)
        bounded = builder.select(builder.fcmp_ordered("<", arguments[0], largest), arguments[0], largest)
        return builder.trunc(builder.fptosi(bounded, Vector(32, reals.count).llvm), vector.llvm)

    return vector(reals, array), generate


@intrinsic
def power_of_two(_: Any, shifted: Any) -> Any:
    """Give 2^k from the float64 k + 1.5 * 2^52, whose low bits are k."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = Vector(64, shifted.count).llvm
        exponent = builder.add(builder.bitcast(arguments[0], words), words([1023] * shifted.count))
        return builder.bitcast(builder.shl(exponent, words([52] * shifted.count)), shifted.llvm)

    return shifted(shifted), generate


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Take `chosen` in the lanes of the mask and `other` in the rest."""
    return chosen(mask, chosen, other), lambda context, builder, _, arguments: builder.select(*arguments)


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """Give a mask as an integer, with lane 0 lowest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), generate


@intrinsic
def look_up(_: Any, table: Any, indices: Any) -> Any:
    """Give `table[index]` in each lane, for 16 bytes and indices below 16. It is one byte shuffle."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = indices.llvm(ir.Undefined)
        for lane in map(_I32, range(indices.count)):
            value = builder.extract_element(arguments[0], builder.extract_element(arguments[1], lane))
            result = builder.insert_element(result, value, lane)
        return result

    return indices(table, indices), generate
