"""Fixed-width vectors for numba, one lane to a chain.

These are LLVM's own vector types, so the sweep does not depend on the auto-vectoriser, and LLVM lowers
it to whatever the machine has: AVX-512, AVX2, SSE or NEON. Operators act lane by lane and wrap. A plain
integer on the right is broadcast. A comparison gives a mask.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 32
WORD_LANES = 8
"""Philox works on a quarter of the lanes at a time, so that its state stays in registers."""

intrinsic: Any = extending.intrinsic  # Its annotations do not drop the typing context from calls.
_I32 = ir.IntType(32)


class Vector(types.Type):
    """`count` unsigned integers of `bits` bits."""

    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        self.llvm = ir.VectorType(ir.IntType(bits), count)
        super().__init__(f"Vector({bits}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(order)), order))


def _broadcast(builder: Any, value: Any, vector: Vector) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    resize = builder.trunc if value.type.width > vector.bits else builder.zext
    one = builder.insert_element(vector.llvm(ir.Undefined), resize(value, vector.llvm.element), _I32(0))
    return _shuffle(builder, one, one, [0] * vector.count)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, vector: Vector) -> Any:
    """The address of flat element `arguments[1]` of the contiguous array `arguments[0]`."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), vector.llvm.as_pointer())


def _define_operator(symbol: Any, instruction: str) -> None:
    compares = not instruction.isidentifier()

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [_broadcast(builder, argument, left) for argument in arguments]
            if compares:
                return builder.icmp_unsigned(instruction, *operands)
            return getattr(builder, instruction)(*operands)

        return (Vector(1, left.count) if compares else left)(left, right), generate

    @overload(symbol, jit_options={"forceinline": True})
    def _select(left, right):  # type: ignore[no-untyped-def]
        return (lambda left, right: apply(left, right)) if isinstance(left, Vector) else None


for _symbol, _instruction in {
    operator.add: "add",
    operator.sub: "sub",
    operator.mul: "mul",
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
        vector = Vector(array.dtype.bitwidth, count)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_pointer(context, builder, signature, arguments, vector), align=1)

        return vector(array, index), generate

    return load


load = _define_load(LANES)
load_words = _define_load(WORD_LANES)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write `vector` from a flat index, keeping as many low bits as the array's type holds."""
    narrow = Vector(array.dtype.bitwidth, vector.count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[2] if narrow == vector else builder.trunc(arguments[2], narrow.llvm)
        builder.store(value, _pointer(context, builder, signature, arguments, narrow), align=1)

    return types.none(array, index, vector), generate


@intrinsic
def like(_: Any, vector: Any, value: Any) -> Any:
    """`value` in every lane of a vector with the type of `vector`."""
    return vector(vector, value), lambda context, builder, _, arguments: _broadcast(
        builder, arguments[1], vector
    )


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes of the mask and `other` in the rest."""
    return chosen(mask, chosen, other), lambda context, builder, _, arguments: builder.select(*arguments)


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, with lane 0 lowest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), generate


@intrinsic
def lowest_bit(_: Any, value: Any) -> Any:
    """The position of the lowest set bit."""
    return value(value), lambda context, builder, _, arguments: builder.cttz(arguments[0], cgutils.true_bit)


@intrinsic
def count_bits(_: Any, value: Any) -> Any:
    """The number of set bits."""
    return value(value), lambda context, builder, _, arguments: builder.ctpop(arguments[0])


@intrinsic
def power_of_two(_: Any, shifted: Any) -> Any:
    """2^k from the float64 k + 1.5 * 2^52, whose low bits are k. Unlike `ldexp`, it vectorises."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        exponent = builder.add(builder.bitcast(arguments[0], word), word(1023))
        return builder.bitcast(builder.shl(exponent, word(52)), ir.DoubleType())

    return types.float64(shifted), generate


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the machine can."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(
            builder.fmul(*arguments[:2], flags=["contract"]), arguments[2], flags=["contract"]
        )

    return types.float64(a, b, c), generate


@intrinsic
def transpose(_: Any, target: Any, target_rows: Any, source: Any, source_rows: Any) -> Any:
    """Transpose two 16 x 16 blocks of bytes. Each `rows` gives the flat index of 32 runs of 16 bytes.

    Byte j of source run i becomes byte i of target run j, and likewise among runs 16 to 31.
    """
    run = Vector(8, 16).llvm

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

        def address(side: int, row: int) -> Any:
            index = builder.load(builder.gep(data[side + 1], [_I32(row)]))
            return builder.bitcast(builder.gep(data[side], [index]), run.as_pointer())

        runs = [builder.load(address(2, row), align=1) for row in range(32)]
        rows = [_shuffle(builder, runs[row], runs[row + 16], list(range(32))) for row in range(16)]
        # Four perfect shuffles transpose 16 rows, and each is one unpack instruction per row.
        low = [half + lane + side for half in (0, 16) for lane in range(8) for side in (0, 32)]
        high = [lane + 8 for lane in low]
        for _ in range(4):
            rows = [_shuffle(builder, rows[i], rows[i + 8], order) for i in range(8) for order in (low, high)]
        for index, row in enumerate(rows):
            for half in (0, 16):
                piece = _shuffle(builder, row, row, list(range(half, half + 16)))
                builder.store(piece, address(0, index + half), align=1)

    return types.none(target, target_rows, source, source_rows), generate
