"""The inner loop of a matrix product, written out in full: a tile of running sums that stays in the registers."""

from itertools import chain
from typing import Any

from llvmlite import binding
from numba.core import cgutils, types
from numba.extending import intrinsic

from l2db.retrieval.kernels.lanes import FLOATS, broadcast, constant

# Only with AVX-512 are there registers for 24 sums. With fewer than eight, each would wait for its last addition.
WIDEST_TILE = 4 if binding.get_host_cpu_features().get("avx512f") else 1  # vectors


def tile_product(rows: int, vectors: int, subtracts: bool = False) -> Any:
    """A function of (left, row_step, inner_step, right, out, first_row, first_column) that fills so much of `out`.

    Element (row, inner) of the left matrix is at row * row_step + inner * inner_step. Past the end of `out`, the rows
    repeat its last. If it `subtracts`, the product is taken from what `out` holds.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, out = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 3, 4))
        row_step, inner_step, first_row, first_column = (arguments[i] for i in (1, 2, 5, 6))
        index = row_step.type
        terms, height = (builder.extract_value(each.shape, 0) for each in (right, out))

        def vectors_in(matrix: Any, row: Any) -> list[Any]:
            start = builder.add(builder.mul(row, builder.extract_value(matrix.shape, 1)), first_column)
            first = builder.bitcast(builder.gep(matrix.data, [start]), FLOATS.as_pointer())
            return [builder.gep(first, [index(each)]) for each in range(vectors)]

        last = builder.sub(height, index(1))
        places = [builder.add(first_row, index(each)) for each in range(rows)]
        places = [builder.select(builder.icmp_signed("<", each, last), each, last) for each in places]
        starts = [builder.gep(left.data, [builder.mul(each, row_step)]) for each in places]
        targets = [vectors_in(out, each) for each in places]

        def running_sum(target: Any) -> Any:
            return cgutils.alloca_once_value(
                builder, builder.load(target, align=4) if subtracts else constant(FLOATS, 0.0)
            )

        sums = [list(map(running_sum, each)) for each in targets]
        accumulate = builder.fsub if subtracts else builder.fadd
        with cgutils.for_range(builder, terms) as loop:
            values = [builder.load(each, align=4) for each in vectors_in(right, loop.index)]
            for start, of_row in zip(starts, sums, strict=True):
                factor = broadcast(builder, builder.load(builder.gep(start, [builder.mul(loop.index, inner_step)])))
                for value, total in zip(values, of_row, strict=True):
                    term = builder.fmul(factor, value, flags=["contract"])
                    builder.store(accumulate(builder.load(total), term, flags=["contract"]), total)
        for target, total in zip(chain(*targets), chain(*sums), strict=True):
            builder.store(builder.load(total), target, align=4)
        return context.get_dummy_value()

    def typing(_: Any, left: Any, row_step: Any, inner_step: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
        return types.none(left, types.intp, types.intp, right, out, types.intp, types.intp), lower

    return intrinsic(typing)
