"""Compiling kernels.

Left to itself, Numba turns a function into machine code once for itself, and again within each of its callers. Here
that happens once: a small function is `inlined`, and a large one is `linked`, which is to say called by its address.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba
from llvmlite import binding, ir
from numba.core import cgutils, codegen, compiler, registry, types
from numba.extending import intrinsic

from l2db.retrieval.kernels.cache import KernelCache
from l2db.retrieval.kernels.signatures import signature_of

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so Numba's reference counting, which is atomic and slow, is left out.
# NaN marks missing values, so of the fast-math licences only fused multiply-add is granted.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}

KERNELS: dict[str, Any] = {}  # all that are cached, by name
_ADDRESSES: dict[str, ctypes.c_void_p] = {}  # of the linked ones, once they are loaded
_LINKING = threading.Lock()


def _name_of(function: Callable) -> str:
    return f"{function.__module__}.{function.__name__}"


def kernel(function: Function, **options: bool) -> Function:
    """Compile a function that Python calls. Unless it is called first with other types, they are its annotations."""
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    compiled._cache = KernelCache(function)  # as cache=True does, with Numba's own class
    KERNELS[_name_of(function)] = compiled
    return compiled


def prepare(name: str) -> Any:
    """Load that kernel from the cache, or compile it."""
    signature = signature_of(KERNELS[name].py_func)
    KERNELS[name].compile(signature.args)
    return KERNELS[name].overloads[signature.args]


def link() -> None:
    """Load the linked functions. A kernel that calls one must not run before this has."""
    with _LINKING:
        for name, address in list(_ADDRESSES.items()):
            if not address.value:
                compiled = prepare(name)
                if compiled.signature != signature_of(KERNELS[name].py_func):
                    raise TypeError(f"{name} returns {compiled.signature.return_type}, which is not its annotation")
                address.value = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _callable(resolve: Callable[[tuple], tuple[Any, Callable]]) -> Any:
    """For the types of the arguments, `resolve` gives a signature, and a function that finds the code to call."""

    def typing(_: Any, *arguments: Any) -> Any:
        signature, find = resolve(tuple(map(types.misc.unliteral, arguments)))

        def lower(context: Any, builder: Any, given: Any, packed: Any) -> Any:
            values = zip(cgutils.unpack_tuple(builder, packed[0]), given.args[0], signature.args, strict=True)
            cast = [context.cast(builder, *each) for each in values]
            callee = find(context, builder)
            return context.call_conv.call_function(builder, callee, signature.return_type, signature.args, cast)[1]

        return signature.return_type(types.containers.StarArgTuple.from_types(arguments)), lower

    return intrinsic(typing)


def linked(function: Function) -> Function:
    """Compile and cache on its own a function that only kernels call, for the types in its annotations."""
    kernel(function, no_cpython_wrapper=True)
    name = _name_of(function)
    binding.add_symbol(name, ctypes.addressof(_ADDRESSES.setdefault(name, ctypes.c_void_p())))

    def find(context: Any, builder: Any) -> Any:
        signature = signature_of(function)
        pointer = context.call_conv.get_function_type(signature.return_type, signature.args).as_pointer()
        return builder.load(builder.module.globals.get(name) or ir.GlobalVariable(builder.module, pointer, name))

    return _callable(lambda _: (signature_of(function), find))


class _Source(codegen.JITCodeLibrary):
    """Code that is kept as LLVM's source, for its callers to optimise and assemble."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def inlined(function: Function) -> Function:
    """Compile a function into each of its callers."""

    @cache
    def resolve(arguments: tuple) -> tuple[Any, Callable]:
        target, flags = registry.cpu_target, compiler.Flags()
        options = {"nopython": True, "forceinline": True, "no_cpython_wrapper": True}
        target.options.parse_as_flags(flags, _OPTIONS | options)
        flags.no_compile = True
        source = _Source(target.target_context.codegen(), function.__name__)
        contexts = target.typing_context, target.target_context
        compiled = compiler.compile_extra(*contexts, function, arguments, None, flags, {}, source)

        def find(context: Any, builder: Any) -> Any:
            context.active_code_library.add_linking_library(source)
            return context.declare_function(builder.module, compiled.fndesc)

        return compiled.signature, find

    return _callable(resolve)
