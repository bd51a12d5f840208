"""Compiler pipelines that optimise each kernel once.

numba optimises every function and generates machine code for it, and then does both again in each caller, so a
helper three calls deep is compiled four times. Here a helper stays plain LLVM code until a kernel takes it in.
This builds on numba's private interface. Where that has changed, numba's own pipeline serves.
"""

import gc
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler

_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_NEEDED = (
    "_optimize_functions",
    "_optimize_final_module",
    "_finalize_final_module",
    "_finalize_dynamic_globals",
    "get_pointer_to_function",
    "codegen",
)
_ARRAY_PASSES = "nopython_rewrites", "inline_closure_likes"  # for array expressions and comprehensions
_FEW_COLLECTIONS = 20_000, 50, 1000
_STACK_SLOTS = 1 << 15  # blocks are powers of two, so nearly as many again are left free
_KNOWN = all(hasattr(_Library, name) for name in _NEEDED) and hasattr(codegen.CPUCodegen, "_module_pass_manager")


class _KernelLibrary(_Library):
    """For code without reference counts, which is all that numba's first two rounds of optimisation are for."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes = self._codegen._module_pass_manager()
        manager, *builder = passes if isinstance(passes, tuple) else (passes,)  # before numba 0.62, the manager alone
        manager.run(self._final_module, *builder)


class _HelperLibrary(_KernelLibrary):
    """Code that only ever becomes part of another library."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)


def _with_stack_room(work: Callable[[Any], Any], argument: Any) -> Any:
    """Call `work` from a frame so large that Python maps one block for it and for all the frames below.

    Python maps frames 16 kB at a time and unmaps each block as it empties, which a deep recursion like numba's
    does tens of thousands of times: up to a tenth of the compiling.
    """
    return work(argument)


_with_stack_room.__code__ = _with_stack_room.__code__.replace(co_stacksize=_STACK_SLOTS)


class KernelCompiler(compiler.Compiler):
    """numba's own pipeline, with the garbage collector held back: it would walk the growing code again and again."""

    def compile_extra(self, function: Any) -> Any:
        before = gc.get_threshold()
        gc.set_threshold(*_FEW_COLLECTIONS)
        try:
            return _with_stack_room(super().compile_extra, function)
        finally:
            gc.set_threshold(*before)


class _LoopCompiler(KernelCompiler):
    """For code that is written as plain loops."""

    def define_pipelines(self) -> list[Any]:
        managers = super().define_pipelines()
        for manager in managers:
            manager.passes = [(step, about) for step, about in manager.passes if step.name() not in _ARRAY_PASSES]
        return list(managers)


class HelperCompiler(_LoopCompiler):
    """For a function that only compiled code calls."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        if _KNOWN:
            library = _HelperLibrary(target.codegen(), "helper")
        super().__init__(typing, target, library, *others)


class SinglePassCompiler(_LoopCompiler):
    """For a kernel that does not allocate."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        if _KNOWN:
            library = _KernelLibrary(target.codegen(), "kernel")
            library.enable_object_caching()
        super().__init__(typing, target, library, *others)
