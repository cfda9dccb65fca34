"""A quicker way to compile the functions that only compiled code calls.

numba optimises each function and makes machine code of it, then does both again for each caller, up to the kernel.
Only the kernel's machine code ever runs, so a cold start can do without much of that.
"""

import functools
import inspect
from typing import Any

from numba.core import compiler, errors


class InnerCompiler(compiler.Compiler):
    """With a numba whose private members are not as expected, this is its usual compiler, which is merely slower."""

    def define_pipelines(self) -> Any:
        state = self.state
        try:
            library = _library_to_link()(state.targetctx.codegen(), state.func_id.func_qualname)
            # These flags mark the hot loops, some of which come out quicker when they are optimised at every level.
            library.optimise = bool(state.flags.fastmath or state.flags.boundscheck)
            library.check_members()
            state.library = library
        except (AttributeError, ImportError, TypeError):
            pass
        return super().define_pipelines()


@functools.cache
def _library_to_link() -> Any:
    from numba.core import codegen

    class LibraryToLink(codegen.JITCodeLibrary):
        optimise = False

        def check_members(self) -> None:
            """Raises if one that the method below uses is missing, or takes arguments."""
            for method in (super()._optimize_final_module, self._get_module_for_linking):
                if inspect.signature(method).parameters:
                    raise TypeError(method)
            _ = self._finalized, self._final_module.functions, codegen.RuntimeLinker.PREFIX

        def _optimize_final_module(self) -> None:
            # A call by address needs machine code for the function that is called.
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

    return LibraryToLink
