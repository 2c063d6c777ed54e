"""A short optimisation for traced kernels.

Numba runs LLVM's fullest pipeline over each function twice, in search of loops to vectorise. A traced kernel is in
vectors already, and runs as fast after the lightest one, which takes under half the time.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    """Should a later Numba rename these two methods, kernels only compile more slowly."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        builder = self._codegen._pass_builder(opt=1, loop_vectorize=False)
        builder.getModulePassManager().run(self._final_module, builder)


class ShortCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        library = _Library(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *others)
