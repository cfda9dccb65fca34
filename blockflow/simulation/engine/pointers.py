"""Low-level views into the arena for compiled code, with no reference counts and no bounds checks."""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic


@intrinsic
def pointer_to(typing_context: Any, array: Any) -> Any:
    """The address of an array's data, indexed like the array."""
    return numba.types.CPointer(array.dtype)(array), _address


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, arguments[0]).data


@intrinsic
def sole_pointer_to(typing_context: Any, array: Any) -> Any:
    """The same, where nothing else reaches that data.

    The calling function promises that none of its array arguments overlap. LLVM can then keep signals in
    registers from one block to the next, which makes a small loop three times as fast.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for argument in builder.function.args:
            if argument.type.is_pointer:
                argument.add_attribute("noalias")
        return _address(context, builder, signature, arguments)

    return numba.types.CPointer(array.dtype)(array), generate


def record_reader(dtype: np.dtype[np.void]) -> Any:
    """A function of a pointer to floats and an index, which gives the record of `dtype` that starts there."""

    @intrinsic
    def record_at(typing_context: Any, floats: Any, index: Any) -> Any:
        record = numba.from_dtype(dtype)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(builder.gep(arguments[0], [arguments[1]]), context.get_value_type(record))

        return record(floats, numba.intp), generate

    return record_at
