"""An array on the stack, which costs no allocation and which LLVM can dissolve into registers."""

from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def stack_array(typing_context: Any, values: Any) -> Any:
    array_type = numba.types.Array(values.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_data_type(values.dtype)
        data = builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), element.as_pointer())
        count, stride = (
            context.get_constant(numba.intp, n) for n in (len(values), context.get_abi_sizeof(element))
        )
        array = context.make_array(array_type)(context, builder)
        context.populate_array(
            array, data=data, shape=[count], strides=[stride], itemsize=stride, meminfo=None
        )
        return array._getvalue()

    return array_type(values), generate
