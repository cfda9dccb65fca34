"""The same kernels on other processors."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import llvmlite.binding as llvm
import numba
import numpy as np
import pytest

from blockflow.blocks.identification.esn_kernels import dense, processor, products, sparse, vnni
from blockflow.blocks.identification.esn_kernels.activations import on_lanes
from blockflow.jit import simd
from blockflow.jit.linking import Options, link

HASWELL = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+64bit,+avx,+avx2,+fma,+bmi,+bmi2"}


@pytest.mark.skipif(not processor.has("avx512f"), reason="the other tests already run without AVX-512")
def test_every_path_is_right_on_avx2():
    tests = Path(__file__).with_name("test_kernels.py")
    command = [sys.executable, "-m", "pytest", "-q", "-rs", "-p", "no:cacheprovider", "-k", "agree", tests]
    run = subprocess.run(command, env=os.environ | HASWELL, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout
    assert "this processor has no AMX" in run.stdout


def all_products(for_dense, for_sparse, for_vnni, state, code, sums, activation):
    size = len(state)
    dense.multiply(for_dense, size, state, code, size, sums)
    sparse.multiply(for_sparse, size, sums, code, size, state)
    vnni.encode(state, code, size)
    vnni.multiply(for_vnni, size, state, code, size, sums)
    simd.store(state, (0, 0), on_lanes(activation, simd.load(sums, (0, 0), 32)))


@pytest.mark.skipif(platform.machine() not in {"x86_64", "AMD64"}, reason="the other tests run on ARM here")
def test_the_portable_paths_compile_to_arm_vector_code():
    weights = [product.pack(np.eye(4))[0] for product in (dense, sparse, vnni)]
    scratch = [array[0] for array in products.PATHS["dense"].workspace(1, 4, 4)]
    linked = link(all_products, Options())
    compiled = numba.njit(lambda arguments: linked(*arguments), no_cpython_wrapper=True)
    compiled.compile((numba.typeof((*weights, *scratch, 0)),))
    # numba's own reference counting is linked in, and has been rewritten for this processor by now.
    source = compiled.inspect_llvm(compiled.signatures[0]).replace("llvm.x86.atomic", "count_references")
    assert "llvm.x86" not in source

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine()
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    assembly = machine.emit_assembly(module)
    assert "fmla\tv" in assembly
    assert "fdiv\tv" in assembly


# Linux declines AMX to a process whose signal stack is too small to hold the tiles.
WITH_A_SMALL_SIGNAL_STACK = """
import ctypes, numpy
from blockflow.blocks.identification.esn_kernels import products
stack = ctypes.create_string_buffer(8192)
assert ctypes.CDLL(None).sigaltstack((ctypes.c_size_t * 3)(ctypes.addressof(stack), 0, len(stack)), None) == 0
print(products.choose(numpy.ones((400, 400)), True))
"""


@pytest.mark.skipif(not processor.amx_granted(), reason="this processor has no AMX")
def test_a_process_that_is_declined_amx_takes_the_next_best_path():
    assert subprocess.check_output([sys.executable, "-c", WITH_A_SMALL_SIGNAL_STACK], text=True) == "vnni\n"
