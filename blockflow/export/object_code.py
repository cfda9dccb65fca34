"""The units' code and the image's first contents, as one object file for a target."""

import re
from collections.abc import Mapping
from typing import Any

import llvmlite.binding as llvm

from blockflow.export.targets import Target

# All that the code may take from outside: C's <math.h>, and what any compiler's own code calls.
_LIBM = (
    "acos acosh asin asinh atan atan2 atanh cbrt ceil copysign cos cosh erf erfc exp exp10 exp2 expm1 fabs floor "
    "fma fmax fmin fmod frexp hypot ldexp lgamma log log10 log1p log2 nearbyint nextafter pow rint round sin "
    "sincos sinh sqrt tan tanh tgamma trunc"
)
_ALLOWED = {*(name + end for name in _LIBM.split() for end in ("", "f")), "memcpy", "memmove", "memset"}


def optimised(entries: Mapping[str, Any], constants: Mapping[str, bytes], target: Target) -> tuple[Any, Any]:
    """One module that shows only the `entries`, by the names given them, and the `constants`; and its machine."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(target.llvm_triple).create_target_machine(
        target.cpu, target.features, 3, "static" if target.is_bare else "pic", "small"
    )
    escaped = {name: "\\" + data.hex("\\") for name, data in constants.items()}
    whole = llvm.parse_assembly(
        "\n".join(
            f'@{name} = constant [{len(constants[name])} x i8] c"{text}", align 8'
            for name, text in escaped.items()
        )
    )
    for module in (whole, *entries.values()):
        module.triple, module.data_layout = target.llvm_triple, str(machine.target_data)
    for name, module in entries.items():
        module.get_function("entry").name = name
        whole.link_in(module)
    for function in whole.functions:  # or a bare machine's linker would bring in the unwinder for C++
        function.add_function_attribute("nounwind")
        if function.is_declaration and (plain := function.name.removeprefix("numba_")) in _ALLOWED:
            function.name = plain  # numba has wrappers of its own around some
    for value in (*whole.functions, *whole.global_variables):
        if value.name in entries or value.name in constants:
            value.visibility = "hidden"
        elif not value.is_declaration:
            value.linkage = "private"
    passes = llvm.create_pass_builder(
        machine, llvm.create_pipeline_tuning_options(2 if target.is_bare else 3)
    )
    passes.getModulePassManager().run(whole, passes)
    return whole, machine


def foreign_symbols(module: Any) -> list[str]:
    """Those that an optimised module needs and C lacks, and the addresses that are good in this process alone."""
    needed = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
    found = [name for name in needed if name not in _ALLOWED and not name.startswith("llvm.")]
    return found + ["an array of over a megabyte"] * bool(re.search(r"inttoptr \(i64 \d{10,}", str(module)))
