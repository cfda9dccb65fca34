"""Compile plain Python functions with numba: on first use, and cached on disk by their content.

Importing this package does not import numba, so that checking a diagram stays quick.
"""

import os

from blockflow.jit.entries import entrywise
from blockflow.jit.kernels import Kernel, kernel, note_slower
from blockflow.jit.linking import compiled_as
from blockflow.jit.random import fill_bits, fill_normal, fill_uniform
from blockflow.jit.source import define

__all__ = [
    "Kernel",
    "compiled_as",
    "define",
    "entrywise",
    "fill_bits",
    "fill_normal",
    "fill_uniform",
    "kernel",
    "note_slower",
]

# GNU OpenMP, numba's usual thread pool on Linux, spins for milliseconds when it waits, which starves a busy
# machine. This is long enough to span the serial work between two steps.
# It is read once, as soon as anything asks numba about its threads.
os.environ.setdefault("GOMP_SPINCOUNT", "55000")
