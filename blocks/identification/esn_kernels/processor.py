"""What the processor that numba compiles for can do."""

import ctypes
import functools
import sys

from numba.core.registry import cpu_target

_ARCH_PRCTL, _REQUEST_PERMISSION, _TILE_DATA = 158, 0x1023, 18


@functools.cache
def has(*features: str) -> bool:
    """Whether code may use all these LLVM features. NUMBA_CPU_FEATURES overrides the real processor's."""
    _, _, listed = cpu_target.target_context.codegen().magic_tuple()
    return {f"+{feature}" for feature in features} <= set(listed.split(","))


def has_vnni() -> bool:
    return has("avx512vnni") or has("avxvnni")


@functools.cache
def amx_granted() -> bool:
    """Ask Linux for the matrix registers, as a process must before its first use of them."""
    if sys.platform != "linux" or not has("amx-int8", "avx512vbmi"):
        return False
    request = map(ctypes.c_long, (_ARCH_PRCTL, _REQUEST_PERMISSION, _TILE_DATA))
    return bool(ctypes.CDLL(None).syscall(*request) == 0)
