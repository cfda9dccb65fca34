"""The LLVM code of a unit as numba first makes it, before any processor has shaped it, and with no heap.

numba's arrays go on the stack instead. Each function that returns one is first merged into its caller, so that the
array lasts for as long as it can be reached.
"""

import contextlib
import hashlib
import re
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from blockflow.data.output_folder import atomically
from blockflow.jit import define
from blockflow.jit.linking import Options, link_method
from blockflow.jit.struct_types import ENTRY
from blockflow.jit.units import Unit

_DEFINITION = re.compile(r"^define [^\n]*?@(\"[^\"]+\"|[^(]+)\(.*?^}", re.MULTILINE | re.DOTALL)
# It stores an address as its result, or a result in several parts.
_MAY_RETURN_AN_ARRAY = re.compile(r"(store (ptr (?!null)|[{\[])|getelementptr )[^\n]*ptr %retptr")
_ALLOCATION = re.compile(
    r"(%\S+) = (?:\w+ )?call [^@\n]*@NRT_MemInfo_alloc\w*\(i64 (?:\w+ )*?(%[^\s,)]+|\d+)[^\n]*"
)

# What is left of numba's runtime, where an allocation is its own record.
_RUNTIME = """
define void @NRT_incref(ptr %record) alwaysinline { ret void }
define void @NRT_decref(ptr %record) alwaysinline { ret void }
define ptr @NRT_MemInfo_data_fast(ptr %record) alwaysinline { ret ptr %record }
"""


def unit_module(unit: Unit) -> Any:
    """A module in which the unit's entry is called `entry`. It is cached beside the unit's machine code."""
    folder = unit.entry().cached.folder
    path = folder and folder / "portable.bc"
    with contextlib.suppress(OSError, AttributeError):
        stored = path.read_bytes()
        if stored[:32] == _digest(stored[32:]):
            return llvm.parse_bitcode(stored[32:])
    source, scope = unit.source()
    module = function_module(define(source.format(name="entry"), **scope), ENTRY.args, unit.struct.options)
    with contextlib.suppress(OSError), atomically(path) if path else contextlib.nullcontext() as draft:
        if draft:
            draft.write_bytes(_digest(code := module.as_bitcode()) + code)
    return module


@global_compiler_lock
def function_module(function: Callable[..., Any], arguments: tuple[Any, ...], options: Options) -> Any:
    dispatcher = link_method(function, options)
    dispatcher.compile(arguments)
    compiled = dispatcher.overloads[arguments]
    module = compiled.library._get_module_for_linking().clone()
    entry = module.get_function(compiled.fndesc.llvm_func_name)
    entry.name, entry.linkage = "entry", "external"
    return _without_heap(module) if options.heap else module


def _digest(code: bytes) -> bytes:
    """It takes in this file, which shapes the code."""
    with open(__file__, "rb") as file:  # noqa: PTH123
        return hashlib.sha256(file.read() + code).digest()


def _without_heap(module: Any) -> Any:
    def marked(definition: re.Match[str]) -> str:
        head, _, body = definition[0].partition("\n")
        if definition[1].strip('"').startswith(("NRT_", "nrt_")):
            return ""
        is_merged = "%retptr" in head and _MAY_RETURN_AN_ARRAY.search(body)
        head = re.sub(r"( #\d+)? \{$", " alwaysinline {" if is_merged else " {", head)
        return f"{head}\n{body}"

    text = re.sub(
        r"^declare [^\n]*@NRT_(incref|decref|MemInfo_data_fast)\([^\n]*", "", str(module), flags=re.MULTILINE
    )
    module, passes = (
        llvm.parse_assembly(_DEFINITION.sub(marked, text) + _RUNTIME),
        llvm.create_new_module_pass_manager(),
    )
    for name in "NRT_incref", "NRT_decref", "NRT_MemInfo_data_fast":
        module.get_function(name).linkage = "internal"
    passes.add_always_inliner_pass()
    machine = llvm.Target.from_default_triple().create_target_machine()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(0)))
    return llvm.parse_assembly(_ALLOCATION.sub(r"\1 = alloca i8, i64 \2, align 32", str(module)))
