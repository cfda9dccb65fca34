"""Compile plain Python functions with numba: on first use, and cached on disk by their content.

Importing this package does not import numba, so that checking a diagram stays quick.
"""

import importlib.util
import os
import sys
from typing import TYPE_CHECKING

from blockflow.jit.buffers import aligned_zeros, copy_into, fill, flat, next_ticket, scratch
from blockflow.jit.codegen import define
from blockflow.jit.differences import jacobian_of
from blockflow.jit.exporting import is_exporting
from blockflow.jit.kernels import Kernel, compiled_apart, kernel, note_slower
from blockflow.jit.linking import compiled_as
from blockflow.jit.plain_floats import entrywise
from blockflow.jit.random import Stream, fill_bits, fill_normal, fill_uniform, random_below
from blockflow.jit.routines import Compiled, Routine, by_routine, deferred, in_parallel, routine
from blockflow.jit.threads import ProcessLock, one_blas_thread, threads_for
from blockflow.jit.tuples import as_array, gatherer

__all__ = [
    "Compiled",
    "Kernel",
    "ProcessLock",
    "Routine",
    "Stream",
    "aligned_zeros",
    "as_array",
    "by_routine",
    "compiled_apart",
    "compiled_as",
    "copy_into",
    "deferred",
    "define",
    "entrywise",
    "fill",
    "fill_bits",
    "fill_normal",
    "fill_uniform",
    "flat",
    "gatherer",
    "in_parallel",
    "is_exporting",
    "jacobian_of",
    "kernel",
    "next_ticket",
    "note_slower",
    "one_blas_thread",
    "random_below",
    "routine",
    "scratch",
    "threads_for",
]

if not TYPE_CHECKING:  # `simd` needs numba, so it is loaded only once something in it is used.
    _spec = importlib.util.find_spec(f"{__name__}.simd")
    simd = sys.modules[_spec.name] = importlib.util.module_from_spec(_spec)
    importlib.util.LazyLoader(_spec.loader).exec_module(simd)

# GNU OpenMP, numba's usual thread pool on Linux, spins for milliseconds when it waits, which starves a busy
# machine. This is long enough to span the serial work between two steps.
# It is read once, as soon as anything asks numba about its threads.
os.environ.setdefault("GOMP_SPINCOUNT", "55000")
