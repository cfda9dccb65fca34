"""A quicker way to compile the functions that only compiled code calls.

numba optimises each function and makes machine code of it, then does both again for each caller, up to the kernel.
Only the kernel's machine code ever runs, so a cold start can do without much of that.
"""

from typing import Any

from numba.core import codegen, compiler, errors


class _LibraryToLink(codegen.JITCodeLibrary):
    """This overrides a private method. In a numba without it, compiling is merely slower."""

    optimise = False

    def _optimize_final_module(self) -> None:
        # Functions that call each other in a circle do so by an address, which is void once read from the cache.
        if any(
            value.name.startswith(codegen.RuntimeLinker.PREFIX)
            for value in self._final_module.global_variables
        ):
            raise errors.UnsupportedError("it has functions that call each other in a circle")
        if self.optimise:
            super()._optimize_final_module()
        self._finalized = True
        self._get_module_for_linking()  # makes and keeps the copy that callers take
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class InnerCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _LibraryToLink(state.targetctx.codegen(), state.func_id.func_qualname)
        # These flags mark the hot loops, some of which come out quicker when they are optimised at every level.
        state.library.optimise = bool(state.flags.fastmath or state.flags.boundscheck)
        return super().define_pipelines()
