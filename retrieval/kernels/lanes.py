"""A vector of 16 float32 lanes, as a Numba type with ordinary arithmetic.

A kernel written with it reads like scalar code and handles 16 channels at once. LLVM lowers it to whatever
the processor has (AVX-512, AVX2, NEON), so speed does not hang on an auto-vectoriser's judgement.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import NDArray

from l2db.retrieval.kernels.jit import inlined

WIDTH = 16
Lanes = Any  # how kernels annotate the type, which exists only in compiled code

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
_CACHE_LINE = 64


def padded(count: int) -> int:
    """The count, rounded up to whole vectors."""
    return -(-count // WIDTH) * WIDTH


def zeros(*shape: int) -> NDArray[np.float32]:
    """An array for kernels: float32, aligned to cache lines, with its last axis padded to whole vectors."""
    shape = (*shape[:-1], padded(shape[-1]))
    size = math.prod(shape)
    memory = np.zeros(size + WIDTH, np.float32)
    start = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[start : start + size].reshape(shape)


def pack(values: NDArray, fill: float = 0.0) -> NDArray[np.float32]:
    """A copy of the values in an array for kernels."""
    packed = zeros(*values.shape)
    packed[..., : values.shape[-1]] = values
    packed[..., values.shape[-1] :] = fill
    return packed


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _constant(kind: ir.VectorType, value: float) -> ir.Constant:
    return ir.Constant(kind, [value] * WIDTH)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _constant(_INTEGERS, 0))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, value, kind) for value, kind in pairs))

    return lower


def _define_arithmetic(operation: Any, instruction: str) -> None:
    @templates.infer_global(operation)
    class _Typing(templates.AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            return _LANES(*arguments) if _LANES in arguments else None

    lower = _lowering(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=["contract"]))
    for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *operands)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, f"i{_name}"), _instruction)


def _unary(emit: Callable[[Any, Any], Any]) -> Any:
    return intrinsic(lambda _, value: (_LANES(value), _lowering(emit)))


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    return intrinsic(lambda _, left, right: (_LANES(left, right), _lowering(emit)))


def _power_of_two(builder: Any, exponent: Any) -> Any:
    biased = builder.add(builder.fptosi(exponent, _INTEGERS), _constant(_INTEGERS, _EXPONENT_BIAS))
    return builder.bitcast(builder.shl(biased, _constant(_INTEGERS, _MANTISSA_BITS)), _FLOATS)


def _binary_exponent(builder: Any, value: Any) -> Any:
    biased = builder.lshr(builder.bitcast(value, _INTEGERS), _constant(_INTEGERS, _MANTISSA_BITS))
    return builder.sitofp(builder.sub(biased, _constant(_INTEGERS, _EXPONENT_BIAS)), _FLOATS)


def _rint(builder: Any, value: Any) -> Any:
    signature = ir.FunctionType(_FLOATS, [_FLOATS])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.rint.v{WIDTH}f32"), [value])


def _where_positive(builder: Any, condition: Any, value: Any) -> Any:
    zero = _constant(_FLOATS, 0.0)
    return builder.select(builder.fcmp_ordered(">", condition, zero), value, zero)


splat = _unary(lambda builder, value: value)
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
where_positive = _binary(_where_positive)
_exp2, _floor_log2, _round = _unary(_power_of_two), _unary(_binary_exponent), _unary(_rint)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    several = isinstance(index_type, types.containers.BaseTuple)
    values = cgutils.unpack_tuple(builder, arguments[1]) if several else [arguments[1]]
    pairs = zip(values, index_type if several else [index_type], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, array_type, array, index), _FLOATS.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The 16 values that start at `array[index]`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=4)

    return (_LANES(array, index), lower) if _holds_lanes(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write 16 values, from `array[index]` on."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _as_vector(context, builder, arguments[2], signature.args[2])
        builder.store(vector, _pointer(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), lower) if _holds_lanes(array) else None


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for distance in (8, 4, 2, 1):
            partner = ir.Constant(_INTEGERS, [lane ^ distance for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partner))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(value), lower


_LN2 = math.log(2.0)
_SQRT2 = math.sqrt(2.0)
_LARGEST_EXPONENT = 60.0


@inlined
def _split_exponential(x: Lanes) -> tuple[Lanes, Lanes]:
    """Scale and excess, with exp(x) = scale * (1 + excess)."""
    x = minimum(maximum(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    octaves = _round(x * (1.0 / _LN2))
    r = x - octaves * _LN2
    return _exp2(octaves), r + r * r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720)))))


@inlined
def exp(x: Lanes) -> Lanes:
    scale, excess = _split_exponential(x)
    return scale + scale * excess


@inlined
def expm1(x: Lanes) -> Lanes:
    scale, excess = _split_exponential(x)
    return (scale - 1.0) + scale * excess


@inlined
def log(x: Lanes) -> Lanes:
    """For positive x."""
    octaves = _floor_log2(x * _SQRT2)
    mantissa = x * _exp2(0.0 - octaves)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    square = z * z
    return octaves * _LN2 + z * (2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
