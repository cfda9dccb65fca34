"""A diagram's controller as a C library or an FMU. docs/export.md describes what comes out.

exporter.py     the steps of an export, in order
stepper.py      one step of the cut-out diagram, as an object that compiles
image.py        all the memory that the step uses, as one block that can lie anywhere
tunables.py     which params can be changed in that block, and where they lie
portable_ir.py  the step's LLVM code, before any processor has shaped it
object_code.py  that code for a target, with no heap
targets.py      the targets, and the compilers and emulators for them
self_check.py   replaying a simulated run through the library
fmu_package.py  the FMU
templates/      the C that surrounds the compiled step
"""
