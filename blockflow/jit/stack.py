"""The compiled forms of buffers.py and of `as_array`. An array on the stack can dissolve into registers."""

import functools
from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic

from blockflow.jit.struct_types import array_value


@intrinsic
def stack_array(typing_context: Any, values: Any) -> Any:
    array_type = numba.types.Array(values.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_data_type(values.dtype)
        data = builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), element.as_pointer())
        return array_value(
            context, builder, array_type, data, [context.get_constant(numba.intp, len(values))]
        )

    return array_type(values), generate


@intrinsic
def scratch(typing_context: Any, shape: Any, dtype: Any) -> Any:
    is_tuple = isinstance(shape, numba.types.BaseTuple)
    array_type = numba.types.Array(dtype.dtype, len(shape) if is_tuple else 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sizes = cgutils.unpack_tuple(builder, arguments[0]) if is_tuple else [arguments[0]]
        count, element = functools.reduce(builder.mul, sizes), context.get_data_type(dtype.dtype)
        data = builder.alloca(element, count)
        data.align = 64  # so that no vector straddles two cache lines
        cgutils.memset(builder, data, builder.mul(count, count.type(context.get_abi_sizeof(element))), 0)
        return array_value(context, builder, array_type, data, list(sizes))

    return array_type(
        numba.types.UniTuple(numba.intp, len(shape)) if is_tuple else numba.intp, dtype
    ), generate


@intrinsic
def flat(typing_context: Any, array: Any) -> Any:
    vector = numba.types.Array(array.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, count = _extent(context, builder, array, arguments[0])
        return array_value(context, builder, vector, data, [count])

    return (vector(array), generate) if array.layout == "C" else None


@intrinsic
def copy_into(typing_context: Any, target: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (to, room), (origin, count) = (
            _extent(context, builder, *each) for each in zip(signature.args, arguments, strict=True)
        )
        count = builder.select(builder.icmp_signed("<", room, count), room, count)
        cgutils.raw_memmove(builder, to, origin, count, context.get_abi_sizeof(to.type.pointee))
        return context.get_dummy_value()

    is_plain = target.layout == source.layout == "C" and target.dtype == source.dtype
    return (numba.void(target, source), generate) if is_plain else None


@intrinsic
def fill(typing_context: Any, array: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, count = _extent(context, builder, array, arguments[0])
        with cgutils.for_range(builder, count) as loop:
            context.pack_value(builder, array.dtype, arguments[1], builder.gep(data, [loop.index]))
        return context.get_dummy_value()

    return (numba.void(array, array.dtype), generate) if array.layout == "C" else None


@intrinsic
def next_ticket(typing_context: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, _ = _extent(context, builder, counter, arguments[0])
        return builder.atomic_rmw("add", data, data.type.pointee(1), "monotonic")

    return counter.dtype(counter), generate


def _extent(context: Any, builder: Any, kind: Any, array: Any) -> tuple[Any, Any]:
    """The address of an array's entries, and their number."""
    position = context.data_model_manager[kind].get_field_position
    return builder.extract_value(array, position("data")), builder.extract_value(array, position("nitems"))
