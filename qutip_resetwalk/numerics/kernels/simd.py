# mypy: ignore-errors
"""Vectors of whole cache lines for Numba, whose own loops over lanes stay scalar.

LLVM cuts a vector into the registers that the processor has. Arrays are flat and
contiguous, and no index is checked.
"""

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from .choice import LINE_BYTES

_INT = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype, count):
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager, vector):
        item = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(item, vector.count))


def _lines(array, lines):
    return _Vector(array.dtype, lines * LINE_BYTES * 8 // array.dtype.bitwidth)


def _pointer(context, builder, array_type, array, index, vector):
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _shuffle(builder, first, second, lanes):
    mask = ir.Constant(ir.VectorType(_INT, len(lanes)), lanes)
    return builder.shuffle_vector(first, second, mask)


def _spread(context, builder, value, value_type, vector):
    if value_type == vector:
        return value
    blank = ir.Constant(context.get_value_type(vector), None)
    item = context.cast(builder, value, value_type, vector.dtype)
    first = builder.insert_element(blank, item, _INT(0))
    return _shuffle(builder, first, blank, [0] * vector.count)


@intrinsic(prefer_literal=True)
def zeros(_, array, lines):
    """As many zeros as fill that many cache lines of ``array``."""
    vector = _lines(array, lines.literal_value)

    def build(context, builder, signature, arguments):
        return ir.Constant(context.get_value_type(vector), None)

    return vector(array, lines), build


@intrinsic(prefer_literal=True)
def load(_, array, index, lines):
    """That many cache lines of ``array``, from ``index`` on."""
    vector = _lines(array, lines.literal_value)

    def build(context, builder, signature, arguments):
        kind = context.get_value_type(vector)
        pointer = _pointer(context, builder, array, *arguments[:2], kind)
        return builder.load(pointer, align=1)

    return vector(array, types.intp, lines), build


@intrinsic
def store(_, array, index, vector):
    """Write ``vector`` into ``array``, from ``index`` on."""

    def build(context, builder, signature, arguments):
        pointer = _pointer(context, builder, array, *arguments[:2], arguments[2].type)
        builder.store(arguments[2], pointer, align=1)

    return types.none(array, types.intp, vector), build


@intrinsic
def multiply_add(_, factor, vector, addend):
    """``factor * vector + addend``, where ``factor`` is a vector or a number."""

    def build(context, builder, signature, arguments):
        spread = _spread(context, builder, arguments[0], factor, vector)
        product = builder.fmul(spread, arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return vector(factor, vector, addend), build


@intrinsic
def prefetch(_, array, index):
    """Start to fetch a cache line. An index out of range does no harm."""

    def build(context, builder, signature, arguments):
        pointer = _pointer(context, builder, array, *arguments, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        fetch = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(fetch, [pointer, _INT(0), _INT(3), _INT(1)])

    return types.none(array, types.intp), build


@intrinsic
def transpose(_, source, start, stride, target, target_start, target_stride):
    """Copy a square of one cache line a row, transposed in registers."""
    vector = _lines(source, 1)
    count = vector.count

    def build(context, builder, signature, arguments):
        def rows(array_type, array, first, step):
            kind = context.get_value_type(vector)
            for row in range(count):
                index = builder.add(first, builder.mul(step, step.type(row)))
                yield _pointer(context, builder, array_type, array, index, kind)

        square = [builder.load(row, align=1) for row in rows(source, *arguments[:3])]
        # Swap the off-diagonal blocks of size 1, then those of size 2, and so on.
        for bit in (1 << power for power in range(count.bit_length() - 1)):
            low = [i - bit + count if i & bit else i for i in range(count)]
            for row in (row for row in range(count) if not row & bit):
                pair = square[row], square[row + bit]
                square[row] = _shuffle(builder, *pair, low)
                square[row + bit] = _shuffle(builder, *pair, [i + bit for i in low])
        for value, row in zip(square, rows(target, *arguments[3:]), strict=True):
            builder.store(value, row, align=1)

    index = types.intp
    return types.none(source, index, index, target, index, index), build
