"""The two routines that leave compiled code: one into Python, and one onto numba's threads.

They are written in LLVM's own language, and follow numba's convention: the result goes through the first pointer, an
exception through the second, and the status is 0 for success or -1 for an exception that Python has set.
"""

import ctypes
import functools

import llvmlite.binding as llvm
import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from blockflow.jit.threads import pool

_PYTHON = """
declare ptr @PyFloat_FromDouble(double)
declare double @PyFloat_AsDouble(ptr)
declare ptr @PyObject_CallOneArg(ptr, ptr)
declare void @Py_DecRef(ptr)

define i32 @blockflow_python(ptr %result, ptr %error, i64 %function, i64 %method, double %x) {
  %callable = inttoptr i64 %function to ptr
  %argument = call ptr @PyFloat_FromDouble(double %x)
  %returned = call ptr @PyObject_CallOneArg(ptr %callable, ptr %argument)
  call void @Py_DecRef(ptr %argument)
  %has_raised = icmp eq ptr %returned, null
  br i1 %has_raised, label %raised, label %done
raised:
  ret i32 -1
done:
  %value = call double @PyFloat_AsDouble(ptr %returned)
  store double %value, ptr %result
  call void @Py_DecRef(ptr %returned)
  ret i32 0
}
"""

# A job is the body's three words and the number of parts, and then the status and exception of a part that failed.
# `work` has the form of a NumPy loop, whose one "array" starts at the address 0 and so counts the parts.
# The pool's flags are tested while Python's lock is held. That is then let go, since a user's code may print.
_THREADS = """
%job = type { i64, i64, i64, i64, i32, ptr }
declare ptr @PyEval_SaveThread()
declare void @PyEval_RestoreThread(ptr)
declare void @numba_parallel_for(ptr, ptr, ptr, ptr, ptr, i64, i64, i32)
@blockflow_pool = external global i64

define internal void @work(ptr %arrays, ptr %counts, ptr %strides, ptr %shared) {
start:
  %result = alloca double
  %error = alloca ptr
  %first = load i64, ptr %arrays
  %count = load i64, ptr %counts
  %end = add i64 %first, %count
  %body = load [3 x i64], ptr %shared
  %address = extractvalue [3 x i64] %body, 0
  %owner = extractvalue [3 x i64] %body, 1
  %method = extractvalue [3 x i64] %body, 2
  %code = inttoptr i64 %address to ptr
  br label %test
test:
  %part = phi i64 [%first, %start], [%next, %run]
  %is_left = icmp slt i64 %part, %end
  br i1 %is_left, label %run, label %done
run:
  %x = sitofp i64 %part to double
  %status = call i32 %code(ptr %result, ptr %error, i64 %owner, i64 %method, double %x)
  %next = add i64 %part, 1
  %is_sound = icmp eq i32 %status, 0
  br i1 %is_sound, label %test, label %failed
failed:
  %status_at = getelementptr %job, ptr %shared, i32 0, i32 4
  %error_at = getelementptr %job, ptr %shared, i32 0, i32 5
  %exception = load ptr, ptr %error
  store i32 %status, ptr %status_at
  store ptr %exception, ptr %error_at
  br label %done
done:
  ret void
}

define i32 @blockflow_threads(ptr %result, ptr %error, i64 %launch, i64 %method, double %x) {
  %shared = alloca %job
  %arrays = alloca i64
  %strides = alloca i64
  store %job zeroinitializer, ptr %shared
  store i64 0, ptr %arrays
  store i64 1, ptr %strides
  store double 0.0, ptr %result
  %launch_at = inttoptr i64 %launch to ptr
  %words = load [4 x i64], ptr %launch_at
  store [4 x i64] %words, ptr %shared
  %counts = getelementptr %job, ptr %shared, i32 0, i32 3
  %flags = load volatile i64, ptr @blockflow_pool
  %is_free = icmp eq i64 %flags, 0
  br i1 %is_free, label %together, label %alone
together:
  %parts = extractvalue [4 x i64] %words, 3
  %threads = trunc i64 %parts to i32
  store volatile i8 1, ptr @blockflow_pool
  %python = call ptr @PyEval_SaveThread()
  call void @numba_parallel_for(ptr @work, ptr %arrays, ptr %counts, ptr %strides, ptr %shared,
                                i64 0, i64 1, i32 %threads)
  call void @PyEval_RestoreThread(ptr %python)
  store volatile i8 0, ptr @blockflow_pool
  br label %done
alone:
  call void @work(ptr %arrays, ptr %counts, ptr %strides, ptr %shared)
  br label %done
done:
  %outcome = load %job, ptr %shared
  %status = extractvalue %job %outcome, 4
  %exception = extractvalue %job %outcome, 5
  store ptr %exception, ptr %error
  ret i32 %status
}
"""


@functools.cache
def python() -> int:
    """The address of the routine that calls the Python function whose id it is given."""
    return _address("blockflow_python", _PYTHON)


@functools.cache
def threads() -> int:
    """The address of the routine that runs a job. Where the threads are taken, the caller does all the parts."""
    numba.get_num_threads()  # which starts them
    llvm.add_symbol("blockflow_pool", ctypes.addressof(pool.flags))
    return _address("blockflow_threads", _THREADS)


@global_compiler_lock
def _address(name: str, source: str) -> int:
    library = cpu_target.target_context.codegen().create_library(name)
    library.add_llvm_module(llvm.parse_assembly(source))
    return library.get_pointer_to_function(name)
