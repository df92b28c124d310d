"""Functions of lanes that are written straight into their callers: exponentials, logarithms, powers and long sums."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from l2db.retrieval.kernels.lanes import (
    FLOATS,
    INTEGERS,
    LANES,
    WIDTH,
    broadcast,
    constant,
    pointer_to,
    selected,
    unary,
)

_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
_LN2 = math.log(2.0)
_LARGEST_EXPONENT = 60.0
_LONGEST_CHAIN = 6  # of additions


@dataclass
class _Value:
    """A vector in the code that is being written. Arithmetic on it writes the next instruction."""

    builder: Any
    value: Any

    def through(self, emit: Callable[[Any, Any], Any]) -> "_Value":
        return _Value(self.builder, emit(self.builder, self.value))

    def _with(self, instruction: str, other: "_Value | float") -> "_Value":
        right = other.value if isinstance(other, _Value) else constant(FLOATS, other)
        return _Value(self.builder, getattr(self.builder, instruction)(self.value, right, flags=["contract"]))

    def __add__(self, other: "_Value | float") -> "_Value":
        return self._with("fadd", other)

    def __sub__(self, other: "_Value | float") -> "_Value":
        return self._with("fsub", other)

    def __mul__(self, other: "_Value | float") -> "_Value":
        return self._with("fmul", other)

    def __truediv__(self, other: "_Value | float") -> "_Value":
        return self._with("fdiv", other)

    def select(self, comparison: str, limit: float) -> "_Value":
        """Itself where the comparison holds, and the limit elsewhere."""
        return _Value(self.builder, selected(self.builder, comparison, self.value, constant(FLOATS, limit)))


def _formula(function: Callable[[_Value], _Value]) -> Any:
    return unary(lambda builder, value: function(_Value(builder, value)).value)


def _power_of_two(builder: Any, exponent: Any) -> Any:
    biased = builder.add(builder.fptosi(exponent, INTEGERS), constant(INTEGERS, _EXPONENT_BIAS))
    return builder.bitcast(builder.shl(biased, constant(INTEGERS, _MANTISSA_BITS)), FLOATS)


def _binary_exponent(builder: Any, value: Any) -> Any:
    biased = builder.lshr(builder.bitcast(value, INTEGERS), constant(INTEGERS, _MANTISSA_BITS))
    return builder.sitofp(builder.sub(biased, constant(INTEGERS, _EXPONENT_BIAS)), FLOATS)


def _built_in(name: str, builder: Any, value: Any) -> Any:
    signature = ir.FunctionType(FLOATS, [FLOATS])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32"), [value])


def weighted_sums(weights: NDArray, first: int, stride: int) -> Any:
    """A function of (vectors, row, scalars, column), written out in full so that a weight of 0 or 1 costs nothing.

    Its terms are vectors[row, k] * scalars[k * stride + column], from k = first. Each row of the weights gives a sum.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kinds = signature.args
        row, column = (context.cast(builder, arguments[place], kinds[place], types.intp) for place in (1, 3))
        index = context.make_tuple(builder, pair := types.containers.UniTuple(types.intp, 2), [row, row.type(0)])
        vectors = pointer_to(context, builder, kinds[0], arguments[0], pair, index)
        scalars = builder.gep(context.make_array(kinds[2])(context, builder, arguments[2]).data, [column])
        terms = []
        for k in range(first, first + weights.shape[1]):
            vector = builder.load(builder.gep(vectors, [row.type(k)]), align=4)
            scalar = broadcast(builder, builder.load(builder.gep(scalars, [row.type(k * stride)])))
            terms.append(_Value(builder, vector) * _Value(builder, scalar))
        sums = [
            _sum([term * float(each) for term, each in zip(terms, factors, strict=True) if each]) for factors in weights
        ]
        return context.make_tuple(builder, signature.return_type, [each.value for each in sums])

    result = types.containers.UniTuple(LANES, len(weights))
    return intrinsic(lambda _, vectors, row, scalars, column: (result(vectors, row, scalars, column), lower))


def _sum(terms: Sequence["_Value"]) -> "_Value":
    """Long sums are halved, so that the processor can work on both halves at once."""
    if len(terms) > _LONGEST_CHAIN:
        return _sum(terms[: len(terms) // 2]) + _sum(terms[len(terms) // 2 :])
    return functools.reduce(operator.add, terms)


def _power(x: _Value, exponent: float) -> _Value:
    """For a whole number of halves, quarters and so on. LLVM computes only once what several powers share."""
    if exponent < 0:
        return _power(_Value(x.builder, constant(FLOATS, 1.0)) / x, -exponent)
    if exponent % 1:
        return _power(x.through(functools.partial(_built_in, "sqrt")), 2 * exponent)
    if exponent == 1:
        return x
    return _power(x, exponent - 1) * x if exponent % 2 else _power(x * x, exponent // 2)


def products_of_powers(exponents: NDArray) -> Any:
    """A function of a tuple of vectors. For each row of the exponents, it gives the product of their powers."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bases = [_Value(builder, each) for each in cgutils.unpack_tuple(builder, arguments[0])]
        factors = ([_power(*pair) for pair in zip(bases, row, strict=True) if pair[1]] for row in exponents.tolist())
        one = _Value(builder, constant(FLOATS, 1.0))
        products = [functools.reduce(operator.mul, each, one).value for each in factors]
        return context.make_tuple(builder, signature.return_type, products)

    return intrinsic(lambda _, bases: (types.containers.UniTuple(LANES, len(exponents))(bases), lower))


def _split_exponential(x: _Value) -> tuple[_Value, _Value]:
    """Scale and excess, with exp(x) = scale * (1 + excess)."""
    x = x.select(">", -_LARGEST_EXPONENT).select("<", _LARGEST_EXPONENT)
    octaves = (x * (1.0 / _LN2)).through(functools.partial(_built_in, "rint"))
    r = x - octaves * _LN2
    series = (((r * (1 / 720) + 1 / 120) * r + 1 / 24) * r + 1 / 6) * r + 1 / 2
    return octaves.through(_power_of_two), series * (r * r) + r


@_formula
def exp(x: _Value) -> _Value:
    scale, excess = _split_exponential(x)
    return scale * excess + scale


@_formula
def expm1(x: _Value) -> _Value:
    scale, excess = _split_exponential(x)
    return scale * excess + (scale - 1.0)


def _logarithm(x: _Value, shift: float) -> _Value:
    """Of x + shift, which must be positive."""
    octaves = ((x + shift) * math.sqrt(2)).through(_binary_exponent)
    scale = (octaves * -1.0).through(_power_of_two)
    excess = x * scale + (scale * shift - 1.0)
    z = excess / (excess + 2.0)
    square = z * z
    return octaves * _LN2 + z * (((square * (2 / 7) + 2 / 5) * square + 2 / 3) * square + 2.0)


@_formula
def log(x: _Value) -> _Value:
    return _logarithm(x, 0.0)


@_formula
def log1p(x: _Value) -> _Value:
    return _logarithm(x, 1.0)
