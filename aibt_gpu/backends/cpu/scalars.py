"""Single machine instructions that numba has no name for."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Any = extending.intrinsic  # Its annotations do not drop the typing context from calls.


def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """Point to the start of a contiguous array, which may already be its `start_of`."""
    return context.make_array(kind)(context, builder, array).data if isinstance(kind, types.Array) else array


def address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Point to flat element `arguments[1]` of `arguments[0]`."""
    data = data_of(context, builder, signature.args[0], arguments[0])
    return builder.gep(data, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


@intrinsic
def start_of(_: Any, array: Any) -> Any:
    """Give a bare pointer, which is one argument where an array is seven. It keeps nothing alive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return data_of(context, builder, array, arguments[0])

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def place_of(_: Any, array: Any, index: Any) -> Any:
    """Give a bare pointer to `array.flat[index]`."""
    return types.CPointer(array.dtype)(array, index), address


@intrinsic
def peek(_: Any, array: Any, index: Any) -> Any:
    """Read `array.flat[index]` as an int64 or a float64, without the test for a negative index."""
    wide = types.int64 if isinstance(array.dtype, types.Integer) else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(address(context, builder, signature, arguments))
        return context.cast(builder, value, array.dtype, wide)

    return wide(array, index), generate


def reload(builder: Any, pointer: Any) -> Any:
    """Really read an int64 from memory. Picking it out of the vector just stored there is slower."""
    return builder.load_atomic(pointer, "monotonic", 8)


@intrinsic
def peek_again(_: Any, array: Any, index: Any) -> Any:
    """Do as `peek` does, by `reload`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return reload(builder, address(context, builder, signature, arguments))

    return types.int64(array, index), generate


@intrinsic
def poke(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set `array.flat[index] = value`, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        narrow = context.cast(builder, arguments[2], value, array.dtype)
        builder.store(narrow, address(context, builder, signature, arguments))

    return types.none(array, index, value), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching `array.flat[index]` into the cache. It may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        at = builder.bitcast(address(context, builder, signature, arguments), cgutils.voidptr_t)
        word = cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [at.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [at.type], kind)
        builder.call(function, [at, word(0), word(3), word(1)])  # It is data, to be read and kept close.

    return types.none(array, index), generate


def _define_runs(count: int) -> tuple[Any, Any]:
    """Define a read of `count` adjacent bytes as one little-endian number, and an addition to them."""
    word = ir.IntType(8 * count)

    def run(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(address(context, builder, signature, arguments), word.as_pointer())

    def read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(
            builder.load(run(context, builder, signature, arguments), align=1), ir.IntType(64)
        )

    def add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        at = run(context, builder, signature, arguments)
        builder.store(builder.add(builder.load(at, align=1), builder.trunc(arguments[2], word)), at, align=1)

    return (
        intrinsic(lambda _, array, index: (types.int64(array, index), read)),
        intrinsic(lambda _, array, index, value: (types.none(array, index, types.int64), add)),
    )


peek_2_bytes, add_to_2_bytes = _define_runs(2)
peek_4_bytes, add_to_4_bytes = _define_runs(4)


@intrinsic
def take_ticket(_: Any, counter: Any) -> Any:
    """Add one to `counter[0]` and return what it was. No two threads get the same number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = data_of(context, builder, counter, arguments[0])
        return builder.atomic_rmw("add", data, context.get_constant(counter.dtype, 1), "monotonic")

    return counter.dtype(counter), generate


@intrinsic
def never_inline(_: Any) -> Any:
    """Keep the calling function apart, so that its loop has the registers to itself."""
    return types.none(), lambda context, builder, _, arguments: builder.function.attributes.add("noinline")


@intrinsic
def lowest_bit(_: Any, value: Any) -> Any:
    """Give the position of the lowest set bit, or the width if there is none."""
    return value(value), lambda context, builder, _, arguments: builder.cttz(arguments[0], cgutils.false_bit)


@intrinsic
def highest_bit(_: Any, value: Any) -> Any:
    """Give the position of the highest set bit, of which there must be one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.xor(
            builder.ctlz(arguments[0], cgutils.true_bit), arguments[0].type(value.bitwidth - 1)
        )

    return value(value), generate


@intrinsic
def count_bits(_: Any, value: Any) -> Any:
    """Give the number of set bits."""
    return value(value), lambda context, builder, _, arguments: builder.ctpop(arguments[0])


@intrinsic
def first_bits(_: Any, count: Any) -> Any:
    """Give a word with its lowest `count` bits set, for a count from 1 to 64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = arguments[0].type
        return builder.lshr(word(-1), builder.sub(word(64), arguments[0]))

    return types.int64(types.int64), generate
