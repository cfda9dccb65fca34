"""A quicker way to compile the functions that only compiled code calls.

numba optimises each function and makes machine code of it, then does both again for each caller, up to the kernel.
Only the kernel's machine code ever runs, so here all that is done once, for the kernel.
"""

import contextlib
import functools
import graphlib
import inspect
import operator
from typing import Any, ClassVar

import llvmlite.binding as llvm
from numba.core import compiler, compiler_machinery, errors, typed_passes, untyped_passes

from blockflow.jit.short_code import ShortLowering


class InnerCompiler(compiler.Compiler):
    """With a numba whose private members are not as expected, this is merely slower."""

    def define_pipelines(self) -> Any:
        state = self.state
        try:
            library = _library_to_link()(state.targetctx.codegen(), state.func_id.func_qualname)
            library.has_heap, library.is_plain = (
                state.flags.nrt,
                not (state.flags.nrt or state.flags.fastmath),
            )
            library.check_members()
            state.library = library
        except (AttributeError, ImportError, TypeError):
            pass
        pipelines = super().define_pipelines()
        changes = {typed_passes.NativeLowering: _Lowering, **({} if state.flags.nrt else _WITHOUT_HEAP)}
        for pipeline in pipelines:
            steps = ((changes.get(step, step), name) for step, name in pipeline.passes)
            pipeline.passes = [(step, name) for step, name in steps if step]
            pipeline.finalize()
        return pipelines


class EntryCompiler(compiler.Compiler):
    """For a kernel without a heap, which needs no first round of optimisation to prune the counting of references."""

    def define_pipelines(self) -> Any:
        state = self.state
        with contextlib.suppress(AttributeError, ImportError, TypeError):
            library = _entry_library()(state.targetctx.codegen(), state.func_id.func_qualname)
            library.passes = library.codegen._module_pass_manager()
            library.enable_object_caching()
            state.library = library
        return super().define_pipelines()


class _Remembering:
    """A typing context that tries numba's dozens of forms of an operator only once for the same types of operand."""

    _signatures: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or getattr(getattr(function, "typing_key", function), "__module__", None) != "_operator":
            return self._context.resolve_function_type(function, arguments, keywords)
        key = function, *arguments
        if key not in self._signatures:
            self._signatures[key] = self._context.resolve_function_type(function, arguments, keywords)
        return self._signatures[key]

    def resolve_setitem(self, *operands: Any) -> Any:
        key = operator.setitem, *operands
        if key not in self._signatures:
            self._signatures[key] = self._context.resolve_setitem(*operands)
        return self._signatures[key]


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _InferenceWithViews(typed_passes.NopythonTypeInference):
    """Without a heap numba lets no function return an array. Ours return views of memory that outlives them."""

    _name = "blockflow_type_inference"

    def run_pass(self, state: Any) -> Any:
        contexts = state.targetctx, state.typingctx
        state.targetctx, state.typingctx = contexts[0].subtarget(enable_nrt=True), _Remembering(contexts[1])
        try:
            return super().run_pass(state)
        finally:
            state.targetctx, state.typingctx = contexts


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "blockflow_lowering"
    lowering_class = ShortLowering


# The passes that are left out serve whole-array expressions and release variables, which both need a heap, or inline
# what LLVM will.
_WITHOUT_HEAP = {
    typed_passes.NopythonTypeInference: _InferenceWithViews,
    typed_passes.NopythonRewrites: None,
    untyped_passes.InlineClosureLikes: None,
    typed_passes.IRLegalization: None,
    typed_passes.InlineOverloads: None,
    untyped_passes.InlineInlinables: None,
}


@functools.cache
def _entry_library() -> Any:
    from numba.core import codegen

    class EntryLibrary(codegen.JITCodeLibrary):
        passes: Any

        def _optimize_final_module(self) -> None:
            manager, builder = self.passes
            manager.run(self._final_module, builder)

    return EntryLibrary


@functools.cache
def _library_to_link() -> Any:
    from numba.core import codegen

    class LibraryToLink(codegen.JITCodeLibrary):
        """It holds one function's code as it is. A kernel takes in all that it reaches, each piece once."""

        has_heap = is_plain = False
        _final_module: Any
        _linking_libraries: list[Any]

        def check_members(self) -> None:
            """Raises if one that the methods below use is missing, or takes arguments."""
            for method in (super()._optimize_final_module, super()._get_module_for_linking):
                if inspect.signature(method).parameters:
                    raise TypeError(method)
            _ = (
                self._finalized,
                self._final_module.functions,
                self._linking_libraries,
                codegen.RuntimeLinker.PREFIX,
            )

        def finalize(self) -> None:
            self.own, self.needs, self._linking_libraries = (
                self._final_module,
                self._linking_libraries,
                list[Any](),
            )
            names = [value.name for value in self.own.global_variables]
            # A call by address needs machine code for the function that is called.
            if any(name.startswith(codegen.RuntimeLinker.PREFIX) for name in names):
                raise errors.UnsupportedError("it has functions that call each other in a circle")
            for function in self.own.functions:
                if not function.is_declaration and function.linkage == llvm.Linkage.external:
                    function.linkage = "linkonce_odr"
                    if self.is_plain:  # whose loops are too short to gain from unrolling and vector lanes
                        function.add_function_attribute("optsize")
            # numba stores the function's environment in a variable, which must exist.
            variables = (f'@"{name}" = common global ptr null' for name in names if "NumbaEnv" in name)
            self._final_module = llvm.parse_assembly("\n".join(variables))
            self._final_module.triple, self._final_module.data_layout = self.own.triple, self.own.data_layout
            super().finalize()

        def _optimize_functions(self, module: Any) -> None:
            """Counting references is pruned early, or it would keep loops out of vector lanes."""
            module.data_layout = self._final_module.data_layout
            if self.has_heap:
                super()._optimize_functions(module)

        def _optimize_final_module(self) -> None:
            """The kernel's optimisation serves."""

        def _get_module_for_linking(self) -> Any:
            """The linker passes over a function that nothing calls yet, so each comes after all its callers."""
            module, needs, waiting = self.own.clone(), dict[Any, Any](), [self]
            for library in waiting:
                if library not in needs:
                    needs[library] = getattr(library, "needs", [])
                    waiting += needs[library]
            for library in [*graphlib.TopologicalSorter(needs).static_order()][-2::-1]:
                module.link_in(
                    library.own if hasattr(library, "own") else library._get_module_for_linking(), True
                )
            return module

    return LibraryToLink
