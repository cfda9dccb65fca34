"""Shorter LLVM code for what numerical loops do most, which is then quicker to make, to read and to optimise."""

from typing import Any

from numba import types
from numba.core import cgutils, lowering
from numba.extending import intrinsic

from blockflow.jit.struct_types import array_value


class ShortLowering(lowering.Lower):
    """Steps through a range, and indexes a contiguous array by whole numbers."""

    def lower_expr(self, result: Any, expression: Any) -> Any:
        """numba's own loops count in a way that hides them from the vectoriser, unless they are optimised twice."""
        kind = self.typeof(expression.value.name) if expression.op == "iternext" else None
        if not (isinstance(kind, types.RangeIteratorType) and kind.yield_type == types.int64):
            return super().lower_expr(result, expression)
        builder, position = self.builder, self.context.data_model_manager[kind].get_field_position
        iterator = self.loadvar(expression.value.name)
        at, step, stop = (
            builder.extract_value(iterator, position(name)) for name in ("iter", "step", "stop")
        )
        value = builder.load(at)
        builder.store(builder.add(value, step, flags=["nsw"]), at)
        is_short = (builder.icmp_signed(order, value, stop) for order in "><")
        pair = builder.insert_value(self.context.get_value_type(result)(None), value, 0)
        return builder.insert_value(pair, builder.select(cgutils.is_neg_int(builder, step), *is_short), 1)

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_simple(array, index):
            return super().lower_getitem(result, expression, array, index, signature)
        context, (address, shape), kind = self.context, self._locate(array, index), signature.return_type
        if shape:
            value = array_value(context, self.builder, kind, address, shape)
        else:
            value = context.unpack_value(self.builder, kind, address)
        return context.cast(self.builder, value, kind, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, given = self.typeof(array.name), self.typeof(value.name)
        if not (self._is_simple(array, index) and len(self._parts(index)) == kind.ndim):
            return super().lower_setitem(array, index, value, signature)
        number = self.context.cast(self.builder, self.loadvar(value.name), given, kind.dtype)
        return self.context.pack_value(self.builder, kind.dtype, number, self._locate(array, index)[0])

    def _parts(self, index: Any) -> list[Any]:
        kind = self.typeof(index.name)
        return list(kind) if isinstance(kind, types.BaseTuple) else [kind]

    def _is_simple(self, array: Any, index: Any) -> bool:
        kind = self.typeof(array.name)
        return (
            isinstance(kind, types.Array)
            and kind.layout == "C"
            and isinstance(kind.dtype, types.Number | types.Boolean)
            and not self.context.enable_boundscheck
            and (
                len(self._parts(index)) == kind.ndim or not self.context.enable_nrt
            )  # since a view must share the memory
            and all(isinstance(part, types.Integer) for part in self._parts(index))
        )

    def _locate(self, array: Any, index: Any) -> tuple[Any, list[Any]]:
        """The address, and the sizes of the axes that are left."""
        builder, kind, parts, given = (
            self.builder,
            self.typeof(array.name),
            self._parts(index),
            self.loadvar(index.name),
        )
        value, position = self.loadvar(array.name), self.context.data_model_manager[kind].get_field_position
        shape = [builder.extract_value(value, [position("shape"), axis]) for axis in range(kind.ndim)]
        is_tuple, offset = isinstance(self.typeof(index.name), types.BaseTuple), None
        for axis, size in enumerate(shape):
            offset = offset and builder.mul(offset, size, flags=["nsw"])
            if axis < len(parts):
                at = self.context.cast(
                    builder,
                    builder.extract_value(given, axis) if is_tuple else given,
                    parts[axis],
                    types.intp,
                )
                if parts[axis].signed:
                    at = builder.select(cgutils.is_neg_int(builder, at), builder.add(at, size), at)
                offset = builder.add(offset, at, flags=["nsw"]) if offset else at
        return builder.gep(builder.extract_value(value, position("data")), [offset], inbounds=True), shape[
            len(parts) :
        ]


def _extreme(beats: str) -> Any:
    """As Python's, it keeps the earlier of two numbers unless the later beats it."""

    @intrinsic
    def extreme(typing_context: Any, *numbers: Any) -> Any:
        kind = typing_context.unify_types(*map(types.unliteral, numbers))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            best, *others = cgutils.unpack_tuple(builder, values[0])
            compare = builder.fcmp_ordered if isinstance(kind, types.Float) else builder.icmp_signed
            for other in others:
                best = builder.select(compare(beats, other, best), other, best)
            return best

        return kind(types.StarArgTuple([kind] * len(numbers))), generate

    return extreme


# numba compiles its own anew for each mixture of types.
BUILT_INS = {"min": _extreme("<"), "max": _extreme(">")}
