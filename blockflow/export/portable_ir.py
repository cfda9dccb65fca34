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
    r"%(\S+) = [\w ]*call [^@\n]*@NRT_(MemInfo_alloc\w*|Allocate)\(i64 (?:\w+ )*?(%[^\s,)]+|\d+).*"
)

# What is left of numba's runtime. Its record of an allocation has the data's address 24 bytes in.
_RUNTIME = {
    **dict.fromkeys(["incref", "decref", "Free", "MemInfo_call_dtor"], ("void", "ret void")),
    "MemInfo_data_fast": (
        "ptr",
        "%at = getelementptr i8, ptr %0, i64 24\n%data = load ptr, ptr %at\nret ptr %data",
    ),
}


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

    text = re.sub(rf"^declare .*@NRT_({'|'.join(_RUNTIME)})\(.*", "", str(module), flags=re.MULTILINE)
    runtime = (
        f"define internal {kind} @NRT_{name}(ptr) {{\nstart:\n{body}\n}}"
        for name, (kind, body) in _RUNTIME.items()
    )
    module, passes = (
        llvm.parse_assembly("\n".join([_DEFINITION.sub(marked, text), *runtime])),
        llvm.create_new_module_pass_manager(),
    )
    passes.add_always_inliner_pass()
    passes.add_sroa_pass()  # which leaves no record of an array in memory, whose layout would depend on the processor
    machine = llvm.Target.from_default_triple().create_target_machine()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(0)))
    return llvm.parse_assembly(_ALLOCATION.sub(_on_the_stack, str(module)))


def _on_the_stack(call: re.Match[str]) -> str:
    name, kind, size = call.groups()
    if kind == "Allocate":
        return f"%{name} = alloca i8, i64 {size}, align 32"
    return (
        f"%data.{name} = alloca i8, i64 {size}, align 32\n"
        f"%{name} = alloca [4 x i64]\n"
        f"store i64 1, ptr %{name}\n"
        f"%at.{name} = getelementptr i8, ptr %{name}, i64 24\n"
        f"store ptr %data.{name}, ptr %at.{name}"
    )
