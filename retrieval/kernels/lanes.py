"""A vector of 16 float32 lanes, as a Numba type with ordinary arithmetic.

A kernel written with it reads like scalar code and handles 16 channels at once. LLVM lowers it to whatever
the processor has (AVX-512, AVX2, NEON), so speed does not hang on an auto-vectoriser's judgement.
"""

import math
import operator
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import NDArray

WIDTH = 16

FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_CACHE_LINE = 64


def padded(count: int) -> int:
    """The count, rounded up to whole vectors."""
    return -(-count // WIDTH) * WIDTH


def _aligned(allocate: Callable[..., NDArray], shape: tuple[int, ...]) -> NDArray[np.float32]:
    shape = (*shape[:-1], padded(shape[-1]))
    size = math.prod(shape)
    memory = allocate(size + WIDTH, np.float32)
    start = -memory.__array_interface__["data"][0] % _CACHE_LINE // memory.itemsize
    return memory[start : start + size].reshape(shape)


def zeros(*shape: int) -> NDArray[np.float32]:
    """An array for kernels: float32, aligned to cache lines, with its last axis padded to whole vectors."""
    return _aligned(np.zeros, shape)


def empty(*shape: int) -> NDArray[np.float32]:
    """The same, for a kernel that writes all of it."""
    return _aligned(np.empty, shape)


def pack(values: NDArray, fill: NDArray | float = 0.0) -> NDArray[np.float32]:
    """A copy of the values in an array for kernels."""
    packed = empty(*values.shape)
    packed[..., : values.shape[-1]] = values
    packed[..., values.shape[-1] :] = fill
    return packed


def pack_with_last(values: NDArray) -> NDArray[np.float32]:
    """The same, with the last entry in the spare lanes, so that they compute something harmless."""
    return pack(values, values[..., -1:])


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = _LanesType()
Lanes = Annotated[Any, LANES]  # how kernels annotate the type, which exists only in compiled code


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, FLOATS)


def constant(kind: ir.VectorType, value: float) -> ir.Constant:
    return ir.Constant(kind, [value] * WIDTH)


def broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.Constant(FLOATS, ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, constant(INTEGERS, 0))


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    return value if numba_type == LANES else broadcast(builder, context.cast(builder, value, numba_type, types.float32))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, value, kind) for value, kind in pairs))

    return lower


def _define_arithmetic(operation: Any, instruction: str) -> None:
    @templates.infer_global(operation)
    class _Typing(templates.AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            return LANES(*arguments) if LANES in arguments else None

    lower = _lowering(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=["contract"]))
    for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *operands)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, f"i{_name}"), _instruction)


def unary(emit: Callable[[Any, Any], Any]) -> Any:
    return intrinsic(lambda _, value: (LANES(value), _lowering(emit)))


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    return intrinsic(lambda _, left, right: (LANES(left, right), _lowering(emit)))


def selected(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _pick(builder: Any, condition: Any, yes: Any, no: Any) -> Any:
    """The first where the condition is positive, and the second elsewhere."""
    return builder.select(builder.fcmp_ordered(">", condition, constant(FLOATS, 0.0)), yes, no)


splat = unary(lambda builder, value: value)
maximum = _binary(lambda builder, a, b: selected(builder, ">", a, b))
minimum = _binary(lambda builder, a, b: selected(builder, "<", a, b))
where_positive = _binary(lambda builder, condition, value: _pick(builder, condition, value, constant(FLOATS, 0.0)))
pick = intrinsic(lambda _, condition, yes, no: (LANES(condition, yes, no), _lowering(_pick)))


def pointer_to(context: Any, builder: Any, array_type: Any, array: Any, index_type: Any, index: Any) -> Any:
    parts = context.make_array(array_type)(context, builder, array)
    several = isinstance(index_type, types.containers.BaseTuple)
    pairs = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True) if several else [(index, index_type)]
    offset, *others = (context.cast(builder, value, kind, types.intp) for value, kind in pairs)
    for size, place in zip(cgutils.unpack_tuple(builder, parts.shape)[1:], others, strict=False):
        offset = builder.add(builder.mul(offset, size), place)
    if len(others) + 1 < array_type.ndim:
        return builder.gep(builder.bitcast(parts.data, FLOATS.as_pointer()), [offset])
    return builder.bitcast(builder.gep(parts.data, [offset]), FLOATS.as_pointer())


def _addressed(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return pointer_to(context, builder, signature.args[0], arguments[0], signature.args[1], arguments[1])


def _holds_lanes(array: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The 16 values that start at `array[index]`. If the last axis is one vector, the index may leave it out."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_addressed(context, builder, signature, arguments), align=4)

    return (LANES(array, index), lower) if _holds_lanes(array) else None


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """`array[index]`, without the test for a negative index."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            builder.bitcast(_addressed(context, builder, signature, arguments), FLOATS.element.as_pointer())
        )

    return (types.float32(array, index), lower) if _holds_lanes(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write 16 values, from `array[index]` on."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _as_vector(context, builder, arguments[2], signature.args[2])
        builder.store(vector, _addressed(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), lower) if _holds_lanes(array) else None


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for distance in (8, 4, 2, 1):
            partner = ir.Constant(INTEGERS, [lane ^ distance for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partner))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(value), lower
