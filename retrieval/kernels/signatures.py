"""The types of the kernels' arguments. With them a kernel can be compiled before there are any data."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, get_args, get_origin, get_type_hints

from numba.core import types
from numpy.typing import NDArray

# Arrays are contiguous. Those of float32 are padded to whole vectors, unless only single values are read.
Vector = Annotated[NDArray, types.float32[::1]]
Matrix = Annotated[NDArray, types.float32[:, ::1]]
Floats3D = Annotated[NDArray, types.float32[:, :, ::1]]
Floats4D = Annotated[NDArray, types.float32[:, :, :, ::1]]
Doubles = Annotated[NDArray, types.float64[::1]]
Integers = Annotated[NDArray, types.int64[::1]]
Shorts = Annotated[NDArray, types.int16[::1]]
Booleans = Annotated[NDArray, types.boolean[::1]]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.none}


def _numba_type(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        return annotation.__metadata__[0]
    if get_origin(annotation) is tuple:
        return types.containers.BaseTuple.from_types([_numba_type(each) for each in get_args(annotation)])
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    fields = get_type_hints(annotation, include_extras=True)
    return types.containers.BaseTuple.from_types([_numba_type(each) for each in fields.values()], annotation)


@cache
def signature_of(function: Callable) -> Any:
    *arguments, result = map(_numba_type, get_type_hints(function, include_extras=True).values())
    return result(*arguments)
