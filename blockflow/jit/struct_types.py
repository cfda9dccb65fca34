"""Teach numba to read a struct's fields, and to call its methods and routines."""

from collections.abc import Mapping
from types import FunctionType
from typing import Any, Literal, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr, signature
from numba.extending import intrinsic, models, register_model

from blockflow.jit.fingerprint import fingerprint
from blockflow.jit.linking import Options, link, link_method

# The address of the code, or 0 for none; that of its object; and the number of the method.
ROUTINE_WORDS = 3
ENTRY = types.float64(types.int64, types.int64, types.float64)

_WORD = ir.IntType(64)


class Field(NamedTuple):
    """`kind` is a numba type, or the function, or the fields of a tuple's items."""

    storage: Literal["number", "reference", "array", "struct", "routine", "function", "tuple"]
    word: int
    kind: Any

    def signature(self) -> tuple[Any, ...]:
        """All that compiled code depends on."""
        if self.storage == "tuple":
            return tuple(item.signature() for item in self.kind)
        return self.storage, fingerprint(self.kind) if self.storage == "function" else str(self.kind)

    def type(self, options: Options) -> Any:
        if self.storage == "tuple":
            return types.Tuple([item.type(options) for item in self.kind])
        if self.storage == "function":
            return types.Dispatcher(link(self.kind, options))
        return _Call("routine") if self.storage == "routine" else self.kind


class StructType(types.Type):
    def __init__(
        self,
        name: str,
        fields: Mapping[str, Field],
        methods: Mapping[str, FunctionType],
        options: Options,
    ) -> None:
        self.fields, self.methods, self.options = fields, methods, options
        super().__init__(name)


class _Call(types.Callable):
    """A routine, as the address of its words, or a method, as that of its struct."""

    def __init__(self, name: str, struct: StructType | None = None) -> None:
        self.method, self.struct = name, struct
        super().__init__(f"{struct}.{name}")

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        if self.struct is None:
            return signature(types.float64, *[types.float64] * len(arguments), recvr=self)
        # A method is compiled for a type of number, and not for each constant that it is given.
        compiled = self.compiled_for([types.unliteral(argument) for argument in arguments])
        return signature(compiled.signature.return_type, *compiled.signature.args[1:], recvr=self)

    def compiled_for(self, arguments: Any) -> Any:
        assert self.struct is not None
        dispatcher = link_method(self.struct.methods[self.method], self.struct.options)
        dispatcher.compile((self.struct, *arguments))
        return dispatcher.overloads[self.struct, *arguments]

    def get_call_signatures(self) -> Any:
        return (), True

    def get_impl_key(self, signature: Any) -> Any:
        return _Call


@register_model(StructType)
@register_model(_Call)
class _Words(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        if name in struct.fields:
            return struct.fields[name].type(struct.options)
        return _Call(name, struct) if name in struct.methods else None


@lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, struct: StructType, words: Any, name: str) -> Any:
    return (
        _read(context, builder, struct.fields[name], struct.options, words)
        if name in struct.fields
        else words
    )


@lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    field = signature.args[0].fields[name]
    if field.storage not in ("number", "reference"):
        raise TypeError(f"'{name}' is no number, and cannot be assigned. Write into it")
    value = context.cast(builder, values[1], signature.args[1], field.kind)
    context.pack_value(builder, field.kind, value, _place_of_number(context, builder, field, values[0]))


@lower_builtin(_Call, _Call, types.VarArg(types.Any))
def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if signature.args[0].struct is None:
        return _call_routine(context, builder, values[0], values[1] if values[1:] else ir.DoubleType()(0))
    compiled = signature.args[0].compiled_for(signature.args[1:])
    context.add_linking_libs([compiled.library])
    return context.call_internal(builder, compiled.fndesc, compiled.signature, values)


@intrinsic
def call_routine(_: Any, words: Any, index: Any, x: Any) -> Any:
    """The routine whose words start at `words[index]`, for a pointer `words`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call_routine(context, builder, builder.gep(values[0], [values[1]]), values[2])

    return types.float64(words, types.intp, types.float64), generate


def struct_reader(struct: StructType) -> Any:
    """A function for compiled code, which gives the struct at an address."""

    @intrinsic
    def struct_at(_: Any, address: Any) -> Any:
        return struct(types.int64), lambda _, builder, __, values: builder.inttoptr(
            values[0], _WORD.as_pointer()
        )

    return struct_at


def _call_routine(context: Any, builder: Any, words: Any, x: Any) -> Any:
    code, owner, method = (_constant(builder, words, word) for word in range(ROUTINE_WORDS))
    result = cgutils.alloca_once(builder, ir.DoubleType())
    builder.store(ir.DoubleType()(0), result)
    with builder.if_then(builder.icmp_unsigned("!=", code, _WORD(0))):
        kind = context.call_conv.get_function_type(ENTRY.return_type, ENTRY.args)
        status, value = context.call_conv.call_function(
            builder,
            builder.inttoptr(code, kind.as_pointer()),
            ENTRY.return_type,
            ENTRY.args,
            [owner, method, x],
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        builder.store(value, result)
    return builder.load(result)


def _read(context: Any, builder: Any, field: Field, options: Options, words: Any) -> Any:
    if field.storage in ("number", "reference"):
        return context.unpack_value(builder, field.kind, _place_of_number(context, builder, field, words))
    if field.storage == "array":
        return _array(context, builder, field, words)
    if field.storage == "struct":
        return builder.inttoptr(_constant(builder, words, field.word), _WORD.as_pointer())
    if field.storage == "tuple":
        items = [_read(context, builder, item, options, words) for item in field.kind]
        return context.make_tuple(builder, field.type(options), items)
    return (
        builder.gep(words, [_WORD(field.word)]) if field.storage == "routine" else context.get_dummy_value()
    )


def _place_of_number(context: Any, builder: Any, field: Field, words: Any) -> Any:
    pointer = context.get_data_type(field.kind).as_pointer()
    if field.storage == "reference":
        return builder.inttoptr(_constant(builder, words, field.word), pointer)
    return builder.bitcast(builder.gep(words, [_WORD(field.word)]), pointer)


def _array(context: Any, builder: Any, field: Field, words: Any) -> Any:
    kind, first = field.kind, field.word + 1
    data = builder.inttoptr(
        _constant(builder, words, field.word), context.get_data_type(kind.dtype).as_pointer()
    )
    sizes = [
        _constant(builder, words, first + n) for n in range(kind.ndim * (1 if kind.layout == "C" else 2))
    ]
    return array_value(context, builder, kind, data, sizes[: kind.ndim], sizes[kind.ndim :])


def array_value(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], strides: Any = ()) -> Any:
    """An array that owns no memory. Without `strides` it is contiguous."""
    itemsize, count, dense = _WORD(context.get_abi_sizeof(data.type.pointee)), None, list[Any]()
    for size in reversed(shape):
        dense.insert(0, itemsize if count is None else builder.mul(count, itemsize))
        count = size if count is None else builder.mul(count, size)
    parts = {
        "nitems": count,
        "itemsize": itemsize,
        "data": data,
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides or dense),
    }
    value, model = context.get_value_type(kind)(None), context.data_model_manager[kind]
    for name, part in parts.items():
        value = builder.insert_value(value, part, model.get_field_position(name))
    return value


def _constant(builder: Any, words: Any, word: int) -> Any:
    """A word that never changes, which LLVM may therefore read once for a whole loop."""
    value = builder.load(builder.gep(words, [_WORD(word)]))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value
