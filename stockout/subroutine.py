"""Functions that kernels call, at a fraction of the time that compiling a kernel takes.

Numba gives every `jit` function a Python wrapper, optimises it and makes machine code of it, and
then does so again inside each caller. A subroutine is optimised only as part of its kernel. Called
from Python it is plain Python, so the SimPy engines need no compiled copy.
"""

from collections.abc import Callable, Set
from functools import cache
from typing import Any, TypeVar

from numba.core import codegen, compiler, registry, types
from numba.core.cpu_options import FastMathOptions
from numba.core.types import misc
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Unoptimised(codegen.JITCodeLibrary):
    """Code that is only ever linked into a caller. Were numba to rename these, it is just slow."""

    attributes: tuple[str, ...] = ()

    def add_ir_module(self, module: Any) -> None:
        # Not among the flags, for each set of which numba compiles `min` and the like afresh; and
        # not after parsing, when llvmlite 0.44 would put them on the return value.
        next(item for item in module.functions if item.blocks).attributes.update(self.attributes)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _declare(function: _Function, *attributes: str, fastmath: Set[str] = frozenset()) -> _Function:
    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags, target = compiler.Flags(), registry.cpu_target
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model = False, "numpy"
        flags.fastmath = FastMathOptions(set(fastmath))
        library = _Unoptimised(target.target_context.codegen(), function.__name__)
        library.attributes = attributes
        contexts = target.typing_context, target.target_context
        return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return compiled(tuple(map(misc.unliteral, arguments))).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, misc.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    return function


def inlined(function: _Function) -> _Function:
    """Make `function` part of each kernel that calls it.

    It takes positional arguments only, and neither creates nor returns an array. Division by zero
    gives inf or NaN in a kernel, but is Python's error outside one.
    """
    return _declare(function, "alwaysinline")


def subroutine(function: _Function) -> _Function:
    """Like `inlined`, for large or rarely used code, of which a kernel keeps one copy."""
    return _declare(function, "noinline")


def rarely_called(function: _Function) -> _Function:
    """A `subroutine` for which a hot loop should not give up its registers."""
    return _declare(function, "noinline", "cold")


def short_loops(function: _Function) -> _Function:
    """A `subroutine` whose loops are too short to gain from vectors, which are slow to compile."""
    return _declare(function, "noinline", "optsize", fastmath={"contract"})


def long_loops(function: _Function) -> _Function:
    """A `subroutine` whose sums may be reordered, so that they vectorise."""
    return _declare(function, "noinline", fastmath={"contract", "reassoc"})
